# A whole site on one machine. Run compose/make-secrets first; docs/install.md has the steps.
name: santulan

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-santulan: &santulan
  <<: *service
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  volumes: ["site:/var/lib/santulan"]

services:
  database:
    <<: *service
    image: timescale/timescaledb:2.29.2-pg17
    # A query over years of readings locks a chunk and its indexes for each day.
    command: [postgres, -c, max_locks_per_transaction=512]
    shm_size: 1g
    environment:
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres_password
      TIMESCALEDB_TELEMETRY: "off"
    secrets: [postgres_password]
    volumes: ["database:/var/lib/postgresql/data"]
    ports: ["127.0.0.1:5432:5432"]
    healthcheck:
      # Over TCP, which the server does not offer while it is first being set up.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 5s
      retries: 60

  # Creates the roles and the tables, or upgrades them. Only this service is given the superuser and the owner.
  setup:
    <<: *santulan
    restart: "no"
    entrypoint: [sh, -ec]
    command:
      - |
        SANTULAN_DATABASE_URL_FILE=/run/secrets/postgres_url santulan database prepare
        SANTULAN_DATABASE_URL_FILE=/run/secrets/owner_url santulan init
    environment:
      SANTULAN_OWNER_PASSWORD_FILE: /run/secrets/owner_password
      SANTULAN_DAEMON_PASSWORD_FILE: /run/secrets/daemon_password
      SANTULAN_READER_PASSWORD_FILE: /run/secrets/reader_password
    secrets: [postgres_url, owner_url, owner_password, daemon_password, reader_password]
    profiles: [setup]
    depends_on:
      database: {condition: service_healthy}

  broker:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    command: [sh, /etc/mosquitto/start]
    secrets: [mqtt_password, bench_password]
    volumes:
      - ./compose/start-broker:/etc/mosquitto/start:ro
      - ./compose/mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ./mosquitto/santulan.conf:/etc/mosquitto/conf.d/santulan.conf:ro
      - ./mosquitto/santulan.acl:/etc/mosquitto/santulan.acl:ro
      - broker:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]
    stop_grace_period: 2m  # It saves its backlog as it stops.

  daemon:
    <<: *santulan
    environment:
      SANTULAN_DATABASE_URL_FILE: /run/secrets/daemon_url
      SANTULAN_MQTT_URL: mqtt://santulan@broker:1883
      SANTULAN_MQTT_PASSWORD_FILE: /run/secrets/mqtt_password
      SANTULAN_HTTP_LISTEN: 0.0.0.0:9650
      SANTULAN_LOG_FORMAT: json
    secrets: [daemon_url, mqtt_password]
    ports: ["127.0.0.1:9650:9650"]
    depends_on: [database, broker]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9650/healthz', timeout=5)"]
      interval: 30s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    cap_drop: [ALL]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./compose/targets.yml:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *service
    image: grafana/grafana:12.2.1
    cap_drop: [ALL]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_DATE_FORMATS_DEFAULT_TIMEZONE: Asia/Kolkata
      GF_DATE_FORMATS_DEFAULT_WEEK_START: monday
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      SANTULAN_DATABASE_HOST: database:5432
      SANTULAN_DATABASE_SSLMODE: disable
      SANTULAN_PROMETHEUS_URL: http://prometheus:9090
    secrets:
      - grafana_password
      - {source: reader_password, target: /etc/grafana/santulan_reader_password}
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/santulan:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [database, prometheus]

  # For a project kept for tests only: what it feeds the daemon can never be deleted.
  simulators:
    <<: *santulan
    restart: "no"  # Its gateways take new ports at each start.
    profiles: [simulators]
    network_mode: service:daemon  # They listen on loopback.
    entrypoint: [sh, -ec]
    command:
      - |
        export SANTULAN_MQTT_URL="mqtt://bench:$$(cat /run/secrets/bench_password)@broker:1883"
        exec santulan simulate --folder bench --days 21 --delay 30
    secrets: [bench_password]
    depends_on: [daemon]

volumes:
  site:
  database:
  broker:
  prometheus:
  grafana:

secrets:
  postgres_password: {file: secrets/postgres_password}
  postgres_url: {file: secrets/postgres_url}
  owner_password: {file: secrets/owner_password}
  owner_url: {file: secrets/owner_url}
  daemon_password: {file: secrets/daemon_password}
  daemon_url: {file: secrets/daemon_url}
  reader_password: {file: secrets/reader_password}
  mqtt_password: {file: secrets/mqtt_password}
  bench_password: {file: secrets/bench_password}
  grafana_password: {file: secrets/grafana_password}
