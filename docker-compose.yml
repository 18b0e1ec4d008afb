# `make stack` writes the secrets to .env and starts this. See docs/guides/stack.md.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

x-checks: &checks
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 90s

x-site-folder: &site-folder ${SITE_FOLDER:-./simulator/examples/rig}:/sites:ro

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    working_dir: /mosquitto
    entrypoint: ["sh", "config/start.sh"]
    environment:
      MQTT_SENSOR_PASSWORD: ${MQTT_SENSOR_PASSWORD:?run make stack}
      MQTT_TWIN_PASSWORD: ${MQTT_TWIN_PASSWORD:?run make stack}
      MQTT_VIEWER_PASSWORD: ${MQTT_VIEWER_PASSWORD:?run make stack}
      XDG_CONFIG_HOME: data # where mosquitto_sub finds its login
    ports:
      - ${MQTT_ADDRESS:-0.0.0.0:1883}:1883
      - ${MQTTS_ADDRESS:-0.0.0.0:8883}:8883
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      <<: *checks
      test: ["CMD", "mosquitto_sub", "-h", "127.0.0.1", "-p", "1883", "-t", "$$SYS/broker/version", "-C", "1", "-W", "5"]

  influxdb:
    <<: *service
    image: influxdb:2.9.1
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?run make stack}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?run make stack}
      DOCKER_INFLUXDB_INIT_ORG: pipetwin
      DOCKER_INFLUXDB_INIT_BUCKET: pipetwin
      INFLUXD_REPORTING_DISABLED: "true"
    ports:
      - ${INFLUX_ADDRESS:-127.0.0.1:8086}:8086
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      <<: *checks
      test: ["CMD", "influx", "ping"]

  # It runs once at each start, and then exits.
  influxdb-reader:
    <<: *service
    image: influxdb:2.9.1
    restart: on-failure
    entrypoint: ["sh", "/influx_reader.sh"]
    environment:
      INFLUX_HOST: http://influxdb:8086
      INFLUX_ORG: pipetwin
      INFLUX_TOKEN: ${INFLUX_TOKEN:?run make stack}
      INFLUX_READER_PASSWORD: ${INFLUX_READER_PASSWORD:?run make stack}
    volumes:
      - ./deploy/influx_reader.sh:/influx_reader.sh:ro
    depends_on:
      influxdb: { condition: service_healthy }

  grafana:
    <<: *service
    image: grafana/grafana:13.1.4
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run make stack}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run make stack}
      GF_USERS_ALLOW_SIGN_UP: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/operations.json
      INFLUX_READER_PASSWORD: ${INFLUX_READER_PASSWORD:?run make stack}
    ports:
      - ${GRAFANA_ADDRESS:-127.0.0.1:3000}:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      influxdb: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:3000/api/health"]

  # It does not wait for InfluxDB: its journal keeps what InfluxDB has not taken yet.
  twin:
    <<: *service
    build: .
    command: ["serve"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 30s
    environment:
      PIPETWIN_SITES: ${SITE_FILES:-site.toml}
      PIPETWIN_MQTT: mqtt://twin:${MQTT_TWIN_PASSWORD:?run make stack}@mosquitto:1883
      PIPETWIN_INFLUX: http://admin:${INFLUX_TOKEN:?run make stack}@influxdb:8086/pipetwin
      PIPETWIN_HOST: 0.0.0.0
      PIPETWIN_HTTP_PASSWORD: ${CONSOLE_PASSWORD:?run make stack}
      PIPETWIN_NOTIFY: ${NOTIFY:-}
      PIPETWIN_RETENTION: ${JOURNAL_DAYS:-}
    ports:
      - ${CONSOLE_ADDRESS:-127.0.0.1:8000}:8000
    volumes:
      - *site-folder
      - twin:/data
    depends_on:
      mosquitto: { condition: service_healthy }
    healthcheck:
      <<: *checks
      # Docker may put a proxy into the environment, which http.client ignores.
      test:
        - CMD
        - python
        - -c
        - from http.client import HTTPConnection as C; c = C('127.0.0.1:8000'); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)

  simulator:
    <<: *service
    profiles: [simulator]
    build: .
    command: simulate ${SIMULATE:-site.toml}
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    environment:
      PIPETWIN_MQTT: mqtt://sensor:${MQTT_SENSOR_PASSWORD:?run make stack}@mosquitto:1883
    volumes:
      - *site-folder
    depends_on:
      twin: { condition: service_healthy }

volumes:
  mosquitto:
  influxdb:
  influxdb-config:
  grafana:
  twin:
