# One Master and two providers on one machine, flushing to a volume. See docs/deployment.md.
#
#   deploy/make-secrets
#   docker compose -f deploy/compose.yaml up --build --wait
name: torte

x-torte: &torte
  image: torte:0.1.0
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

x-server: &server
  <<: *torte
  restart: unless-stopped
  healthcheck:
    test:
      - CMD
      - node
      - -e
      - "fetch('http://127.0.0.1:7480/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"
    interval: 10s
    timeout: 5s
    start_period: 5m

x-provider: &provider
  <<: *server
  depends_on:
    master: { condition: service_healthy }
  environment:
    TORTE_MASTER: master:7400
    TORTE_LISTEN: 0.0.0.0:7401
    TORTE_DATA_LISTEN: 0.0.0.0:7402
    TORTE_HTTP: 0.0.0.0:7480
    TORTE_DIR: /var/lib/torte/provider
    TORTE_MEMORY: 1GiB
    TORTE_DISK: /var/lib/torte/ssd:4GiB
    TORTE_DRAIN_TIMEOUT: 25s
    TORTE_TOKEN_FILE: /run/secrets/provider-tokens
  secrets: [provider-tokens]
  # TORTE_MEMORY, and 1 GiB for the process.
  mem_limit: 2g
  # TORTE_DRAIN_TIMEOUT, and time to close.
  stop_grace_period: 40s

services:
  master:
    <<: *server
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [master]
    environment:
      TORTE_LISTEN: 0.0.0.0:7400
      TORTE_ADVERTISE: master
      TORTE_HTTP: 0.0.0.0:7480
      TORTE_DIR: /var/lib/torte/master
      TORTE_BACKING: /var/lib/torte-backing
      TORTE_TOKEN_FILE: /run/secrets/master-tokens
    secrets: [master-tokens]
    volumes: ['master:/var/lib/torte', 'backing:/var/lib/torte-backing']
    ports: ['127.0.0.1:7480:7480']
    mem_limit: 1g

  provider-1:
    <<: *provider
    command: [provider, --name=provider-1, --advertise=provider-1]
    volumes: ['provider-1:/var/lib/torte', 'backing:/var/lib/torte-backing']

  provider-2:
    <<: *provider
    command: [provider, --name=provider-2, --advertise=provider-2]
    volumes: ['provider-2:/var/lib/torte', 'backing:/var/lib/torte-backing']

  # docker compose -f deploy/compose.yaml run --rm cli status
  cli:
    <<: *torte
    profiles: [cli]
    command: [status]
    environment:
      TORTE_MASTER: master:7400
      TORTE_TOKEN_FILE: /run/secrets/admin-token
    secrets: [admin-token]

secrets:
  admin-token: { file: secrets/admin/token }
  master-tokens: { file: secrets/master/tokens }
  provider-tokens: { file: secrets/provider/tokens }

volumes:
  backing:
  master:
  provider-1:
  provider-2:
