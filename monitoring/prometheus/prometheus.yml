global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: sellthrough
    # Compose's DNS gives one address for each replica of a service.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 8000
        refresh_interval: 5s
  - job_name: sellthrough-gateway
    dns_sd_configs:
      - names: [gateway]
        type: A
        port: 8080
        refresh_interval: 5s
