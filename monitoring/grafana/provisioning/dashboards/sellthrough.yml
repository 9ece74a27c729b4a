apiVersion: 1
providers:
  - name: sellthrough
    type: file
    options: {path: /etc/grafana/dashboards}
