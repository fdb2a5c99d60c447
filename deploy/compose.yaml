# RabbitMQ, a watching sweeper and a worker, on one volume.
#   RABBITMQ_PASSWORD=<letters and digits> docker compose -f deploy/compose.yaml up --build
# Set SWEEPER_TOKEN too for the HTTP API and the page, at http://localhost:9464.
name: sweeper

x-sweeper: &sweeper
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment: &settings
    SWEEPER_DIR: /data
    SWEEPER_BROKER: amqp://sweeper:${RABBITMQ_PASSWORD:?set RABBITMQ_PASSWORD}@rabbitmq
    SWEEPER_QUEUE_TYPE: quorum
    # Without it, RabbitMQ 4 drops a message that has been delivered 20 times.
    SWEEPER_DEAD_LETTER: sweeper.files.dead
  volumes:
    - drop:/data
  tmpfs:
    - /tmp
  read_only: true
  restart: unless-stopped
  depends_on:
    rabbitmq:
      condition: service_healthy

services:
  rabbitmq:
    image: rabbitmq:4
    # RabbitMQ files its data under its host name, so that must not change.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: sweeper
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:?set RABBITMQ_PASSWORD}
    volumes:
      - rabbitmq:/var/lib/rabbitmq
    restart: unless-stopped
    healthcheck:
      test: [CMD, gosu, rabbitmq, rabbitmq-diagnostics, -q, check_port_connectivity]
      interval: 10s
      timeout: 10s
      retries: 12

  sweeper:
    <<: *sweeper
    command: [run, --watch, --listen, "0.0.0.0:9464"]
    environment:
      <<: *settings
      SWEEPER_TOKEN: ${SWEEPER_TOKEN:-}
      # So that an upload with ?wait is answered with the worker's output.
      SWEEPER_RESULTS: sweeper.results
    # For this machine alone. Let others in through a reverse proxy with TLS.
    ports:
      - 127.0.0.1:9464:9464
    stop_grace_period: 20s
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/healthz').then((r) => process.exit(r.ok ? 0 : 1))"]
      interval: 30s
      timeout: 10s

  worker:
    <<: *sweeper
    # Put your own command after the --. Scale with: up --scale worker=3
    command: [consume, --timeout, 5m, --, wc, -c, "{}"]
    # Docker fills a new volume from the image, and two containers that do so at once can fail.
    volumes:
      - { type: volume, source: drop, target: /data, volume: { nocopy: true } }
    depends_on:
      rabbitmq:
        condition: service_healthy
      sweeper:
        condition: service_started
    # Reaps whatever the commands leave behind.
    init: true
    stop_grace_period: 310s

volumes:
  drop:
  rabbitmq:
