# For the telemetry profile of compose.yaml.
global:
  scrape_interval: 5s

scrape_configs:
  - job_name: weir
    static_configs:
      - targets:
          - connector-gateway:7400
          - hub-router:7400
          - signal-dispatcher:7400
          - checkpoint-store:7400
          - hook-executor:7400
