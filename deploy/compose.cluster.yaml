# Three NATS nodes and two of each service: `docker compose --file deploy/compose.cluster.yaml up`.
# docs/deployment.md explains it.

x-weir: &weir
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *weir
  restart: unless-stopped
  environment:
    WEIR_NATS_URL: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    WEIR_NATS_REPLICAS: "3"
    WEIR_SECRETS: /run/weir/secrets
    WEIR_ALLOW_ORIGIN: "${WEIR_ALLOW_ORIGIN:-}"
  # Not on NATS: a service waits for it, and needs only two of the three nodes.
  depends_on:
    init:
      condition: service_completed_successfully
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

x-nats: &nats
  image: nats:2.14.3-alpine
  command: [nats-server, --config, /etc/weir/nats.conf]
  restart: unless-stopped
  # The image runs as root, which needs this one capability to read the file that init's user owns.
  cap_drop: [ALL]
  cap_add: [DAC_OVERRIDE]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    init:
      condition: service_completed_successfully
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
    interval: 2s
    timeout: 3s
    retries: 5
    start_period: 60s

services:
  # Makes random secrets at the first start, and keeps them at every later one. Each service gets only its share.
  init:
    <<: *weir
    command:
      - secrets
      - init
      - /run/weir/secrets
      - --nats
      - /run/weir/nats-auth
      - --route=nats-1:6222
      - --route=nats-2:6222
      - --route=nats-3:6222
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

  nats-1:
    <<: *nats
    environment:
      NODE_NAME: nats-1
    ports: ["127.0.0.1:${WEIR_NATS_PORT_1:-4222}:4222"]
    volumes:
      - ./nats.cluster.conf:/etc/weir/nats.conf:ro
      - nats-auth:/etc/weir/auth:ro
      - nats-1-data:/data

  nats-2:
    <<: *nats
    environment:
      NODE_NAME: nats-2
    ports: ["127.0.0.1:${WEIR_NATS_PORT_2:-4223}:4222"]
    volumes:
      - ./nats.cluster.conf:/etc/weir/nats.conf:ro
      - nats-auth:/etc/weir/auth:ro
      - nats-2-data:/data

  nats-3:
    <<: *nats
    environment:
      NODE_NAME: nats-3
    ports: ["127.0.0.1:${WEIR_NATS_PORT_3:-4224}:4222"]
    volumes:
      - ./nats.cluster.conf:/etc/weir/nats.conf:ro
      - nats-auth:/etc/weir/auth:ro
      - nats-3-data:/data

  # No TLS: the containers have a network of their own, and the published ports are on loopback.
  connector-gateway-1:
    <<: *service
    command:
      [
        service,
        connector-gateway,
        --listen,
        "0.0.0.0:7400",
        --allow-plaintext,
        --allow-host,
        connector-gateway-1,
      ]
    volumes: ["connector-gateway-secrets:/run/weir/secrets:ro"]
    ports: ["127.0.0.1:${WEIR_PORT_1:-7400}:7400"]

  connector-gateway-2:
    <<: *service
    command:
      [
        service,
        connector-gateway,
        --listen,
        "0.0.0.0:7400",
        --allow-plaintext,
        --allow-host,
        connector-gateway-2,
      ]
    volumes: ["connector-gateway-secrets:/run/weir/secrets:ro"]
    ports: ["127.0.0.1:${WEIR_PORT_2:-7401}:7400"]

  hub-router-1: &hub-router
    <<: *service
    command: [service, hub-router, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["hub-router-secrets:/run/weir/secrets:ro"]
  hub-router-2: *hub-router

  signal-dispatcher-1: &signal-dispatcher
    <<: *service
    command: [service, signal-dispatcher, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["signal-dispatcher-secrets:/run/weir/secrets:ro"]
  signal-dispatcher-2: *signal-dispatcher

  checkpoint-store-1: &checkpoint-store
    <<: *service
    command: [service, checkpoint-store, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["checkpoint-store-secrets:/run/weir/secrets:ro"]
  checkpoint-store-2: *checkpoint-store

  hook-executor-1: &hook-executor
    <<: *service
    command: [service, hook-executor, --listen, "0.0.0.0:7400", --allow-plaintext]
    volumes: ["hook-executor-secrets:/run/weir/secrets:ro"]
  hook-executor-2: *hook-executor

volumes:
  secrets:
  connector-gateway-secrets:
  hub-router-secrets:
  signal-dispatcher-secrets:
  checkpoint-store-secrets:
  hook-executor-secrets:
  nats-auth:
  nats-1-data:
  nats-2-data:
  nats-3-data:
