# Weir on one machine: `docker compose up`. docs/deployment.md explains it.

x-weir: &weir
  build:
    context: .
    dockerfile: deploy/Dockerfile
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *weir
  restart: unless-stopped
  environment:
    WEIR_NATS_URL: nats://nats:4222
    WEIR_NATS_REPLICAS: "1"
    WEIR_SECRETS: /run/weir/secrets
    # For the gateway: the origins whose pages may connect as steps.
    WEIR_ALLOW_ORIGIN: "${WEIR_ALLOW_ORIGIN:-}"
    # Empty turns tracing off. Not the host's own OTEL_ variable, whose localhost would be the container.
    OTEL_EXPORTER_OTLP_ENDPOINT: "${WEIR_OTLP_ENDPOINT:-}"
  depends_on:
    nats:
      condition: service_healthy
  healthcheck:
    test:
      - CMD
      - node
      - --eval
      - 'fetch("http://127.0.0.1:7400/readyz").then((reply) => process.exit(reply.ok ? 0 : 1))'
    interval: 5s
    timeout: 3s
    retries: 3
    start_period: 30s

services:
  # Makes random secrets at the first start, and keeps them at every later one. Each service gets only its share.
  init:
    <<: *weir
    command: [secrets, init, /run/weir/secrets, --nats, /run/weir/nats-auth]
    restart: "no"
    network_mode: none
    environment:
      WEIR_SECRETS: /run/weir/secrets
    volumes:
      - secrets:/run/weir/secrets
      - connector-gateway-secrets:/run/weir/secrets/services/connector-gateway
      - hub-router-secrets:/run/weir/secrets/services/hub-router
      - signal-dispatcher-secrets:/run/weir/secrets/services/signal-dispatcher
      - checkpoint-store-secrets:/run/weir/secrets/services/checkpoint-store
      - hook-executor-secrets:/run/weir/secrets/services/hook-executor
      - nats-auth:/run/weir/nats-auth

  nats:
    image: nats:2.14.3-alpine
    command: [nats-server, --config, /etc/weir/nats.conf]
    restart: unless-stopped
    # The image runs as root, which needs this one capability to read the file that init's user owns.
    cap_drop: [ALL]
    cap_add: [DAC_OVERRIDE]
    security_opt: ["no-new-privileges:true"]
    ports:
      - "127.0.0.1:${WEIR_NATS_PORT:-4222}:4222"
    volumes:
      - ./deploy/nats.conf:/etc/weir/nats.conf:ro
      - nats-auth:/etc/weir/auth:ro
      - nats-data:/data
    depends_on:
      init:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 2s
      timeout: 3s
      retries: 5
      start_period: 60s

  # No TLS: the containers have a network of their own, and the published ports are on loopback.
  connector-gateway:
    <<: *service
    command:
      [
        service,
        connector-gateway,
        --listen,
        "0.0.0.0:7400",
        --allow-plaintext,
        --allow-host,
        connector-gateway,
      ]
    volumes: ["connector-gateway-secrets:/run/weir/secrets:ro"]
    ports:
      - "127.0.0.1:${WEIR_PORT:-7400}:7400"

  hub-router:
    <<: *service
    command: [service, hub-router, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["hub-router-secrets:/run/weir/secrets:ro"]

  signal-dispatcher:
    <<: *service
    command: [service, signal-dispatcher, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["signal-dispatcher-secrets:/run/weir/secrets:ro"]

  checkpoint-store:
    <<: *service
    command: [service, checkpoint-store, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["checkpoint-store-secrets:/run/weir/secrets:ro"]

  hook-executor:
    <<: *service
    command: [service, hook-executor, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["hook-executor-secrets:/run/weir/secrets:ro"]

  # WEIR_OTLP_ENDPOINT=http://jaeger:4318 docker compose --profile telemetry up
  jaeger:
    profiles: [telemetry]
    image: jaegertracing/jaeger:2.10.0
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      JAEGER_LISTEN_HOST: 0.0.0.0
    ports:
      - "127.0.0.1:${WEIR_JAEGER_PORT:-16686}:16686"
      # For the spans of engrams and workers on this machine.
      - "127.0.0.1:${WEIR_OTLP_PORT:-4318}:4318"

  prometheus:
    profiles: [telemetry]
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports:
      - "127.0.0.1:${WEIR_PROMETHEUS_PORT:-9090}:9090"
    volumes:
      - ./deploy/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - prometheus-data:/prometheus

volumes:
  secrets:
  connector-gateway-secrets:
  hub-router-secrets:
  signal-dispatcher-secrets:
  checkpoint-store-secrets:
  hook-executor-secrets:
  nats-auth:
  nats-data:
  prometheus-data:
