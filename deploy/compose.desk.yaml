# Adds the desk, behind TLS, to compose.yaml. docs/desk-setup.md has the steps:
#   DESK_URL=https://desk.sldc.example docker compose -f compose.yaml -f compose.desk.yaml up -d
services:
  desk:
    restart: unless-stopped
    security_opt: ["no-new-privileges:true"]
    logging: {driver: local}
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve]
    read_only: true
    cap_drop: [ALL]
    # Uploads wait in temporary files, which may be too large for memory.
    volumes: ["site:/var/lib/santulan", "uploads:/tmp"]
    # It listens on loopback, which it shares with the proxy alone.
    network_mode: service:proxy
    environment:
      SANTULAN_DATABASE_URL_FILE: /run/secrets/daemon_url
      SANTULAN_WEB_URL: ${DESK_URL:?give the address that users type, such as https://desk.sldc.example}
      SANTULAN_WEB_TRUSTED_PROXY: 127.0.0.1
      SANTULAN_LOG_FORMAT: json
    secrets: [daemon_url]
    depends_on: [database, proxy]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9651/login', timeout=5)"]
      interval: 30s

  proxy:
    restart: unless-stopped
    security_opt: ["no-new-privileges:true"]
    logging: {driver: local}
    image: nginx:1.28-alpine
    cap_drop: [ALL]
    cap_add: [CHOWN, SETGID, SETUID, NET_BIND_SERVICE]
    volumes: ["./nginx/santulan-desk.conf:/etc/nginx/conf.d/default.conf:ro"]
    secrets:
      - {source: desk_certificate, target: /etc/santulan/tls/desk.crt}
      - {source: desk_key, target: /etc/santulan/tls/desk.key}
    # Set DESK_ADDRESS to one of this machine's addresses, to let other machines in.
    ports: ["${DESK_ADDRESS:-127.0.0.1}:443:443"]

volumes:
  uploads:

secrets:
  desk_certificate: {file: secrets/desk.crt}
  desk_key: {file: secrets/desk.key}
