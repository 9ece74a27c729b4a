name: sellthrough

x-sellthrough: &sellthrough
  build: .
  init: true
  environment:
    SELLTHROUGH_KAFKA: kafka:19092
    SELLTHROUGH_REDIS: redis://redis:6379/0
    SELLTHROUGH_HTTP: 0.0.0.0:8000  # inside the Compose network alone: workers publish no port

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092,CONTROLLER://kafka:9093
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  redis:
    image: redis:8.10.1
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s

  worker:
    <<: *sellthrough
    restart: unless-stopped
    command: [worker]
    stop_grace_period: 20s
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 5s
      retries: 6
      start_period: 30s

  gateway:
    <<: *sellthrough
    restart: unless-stopped
    command: [gateway]
    stop_grace_period: 30s
    ports: ["127.0.0.1:8080:8080"]
    environment:
      SELLTHROUGH_KAFKA: kafka:19092
      SELLTHROUGH_REDIS: redis://redis:6379/0
      SELLTHROUGH_HTTP: 0.0.0.0:8080
      # From your shell or from .env. With neither token the gateway keeps exiting and says why; the rest runs.
      SELLTHROUGH_SHOP_TOKEN: ${SELLTHROUGH_SHOP_TOKEN:-}
      SELLTHROUGH_SELLER_TOKEN: ${SELLTHROUGH_SELLER_TOKEN:-}
    depends_on:
      worker: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/readyz')"]
      interval: 5s
      retries: 6
      start_period: 30s

  prometheus:
    image: prom/prometheus:v3.14.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./monitoring/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, promtool, check, ready]
      interval: 10s

  grafana:
    image: grafana/grafana:13.2.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sellthrough.json
    volumes:
      - ./monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_started}
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 30s

  demo-open:
    <<: *sellthrough
    profiles: [demo]
    command: [open, concert, --stock, "3000", --buyers, "30000", --max-price, "300", --policy, adaptive]
    depends_on:
      worker: {condition: service_healthy}

  demo-traffic:
    <<: *sellthrough
    profiles: [demo]
    command: [traffic, concert, --rate, "50"]
    depends_on:
      demo-open: {condition: service_completed_successfully}

volumes:
  kafka:
  redis:
  prometheus:
  grafana:
