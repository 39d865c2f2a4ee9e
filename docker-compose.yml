# Tailgate with a durable Redis, Prometheus and Grafana. See docs/deployment.md.
#
#     scripts/make-secrets
#     docker compose up --build --detach
name: tailgate

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

services:
  tailgate:
    <<: *confined
    build: .
    init: true
    environment:
      TAILGATE_REDIS_URL: redis://redis:6379/0
      TAILGATE_REDIS_PASSWORD_FILE: /run/secrets/redis_password
      TAILGATE_READER_TOKEN_FILE: /run/secrets/reader_token
      TAILGATE_CONTROLLER_TOKEN_FILE: /run/secrets/controller_token
      TAILGATE_ADMIN_TOKEN_FILE: /run/secrets/admin_token
    secrets: [redis_password, reader_token, controller_token, admin_token]
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, store]
    stop_grace_period: 45s
    depends_on:
      redis: {condition: service_healthy}

  redis:
    <<: *confined
    image: redis:7.4-alpine
    user: redis
    entrypoint: [/bin/sh, -ec]
    # The settings go through standard input, because any user can read a command line.
    command:
      - |
        password=$$(cat /run/secrets/redis_password)
        exec redis-server - <<END
        requirepass "$${password:?the file is empty}"
        dir /data
        save ""
        appendonly yes
        appendfsync always
        maxmemory 2gb
        maxmemory-policy noeviction
        END
    healthcheck:
      test:
        - CMD-SHELL
        - REDISCLI_AUTH=$$(cat /run/secrets/redis_password) redis-cli ping | grep -q PONG
      interval: 2s
      start_period: 2m
    secrets: [redis_password]
    volumes: ["redis:/data"]
    networks: [store]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    user: nobody
    secrets: [reader_token]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.2.1
    user: "472"
    entrypoint: [/bin/sh, -ec]
    # Grafana would fall back on the password "admin" if it could not read one.
    command:
      - |
        password=$$(cat /run/secrets/grafana_password)
        export GF_SECURITY_ADMIN_PASSWORD="$${password:?the file is empty}"
        exec /run.sh
    environment:
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tailgate.json
    secrets: [grafana_password]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

networks:
  store: {internal: true}

volumes:
  redis:
  prometheus:
  grafana:

secrets:
  redis_password: {file: deploy/secrets/redis_password}
  reader_token: {file: deploy/secrets/reader_token}
  controller_token: {file: deploy/secrets/controller_token}
  admin_token: {file: deploy/secrets/admin_token}
  grafana_password: {file: deploy/secrets/grafana_password}
