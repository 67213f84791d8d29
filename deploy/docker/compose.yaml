# Kibana, through the guard, on one node with no security. For trying it out: every port stays on this machine.
name: bucketguard

services:
  elasticsearch:
    image: elasticsearch:8.19.4
    environment:
      discovery.type: single-node
      xpack.security.enabled: "false"
      ES_JAVA_OPTS: -Xms1g -Xmx1g
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:9200/_cluster/health?wait_for_status=yellow"]
      interval: 5s
      start_period: 2m

  valkey:
    image: valkey/valkey:8.1.8-alpine
    environment:
      # The health check's valkey-cli logs in with the variable of this name.
      REDISCLI_AUTH: &store-password ${STORE_PASSWORD:-only-for-trying-out}
    # The settings go through standard input, because any user of this machine can read a process's arguments.
    entrypoint:
      - sh
      - -c
      - |
        case "$$REDISCLI_AUTH" in "" | *[!A-Za-z0-9._~-]*)
          echo "The store's password must consist of letters, digits and . _ ~ -" >&2
          exit 1
        esac
        exec valkey-server - <<END
        requirepass $$REDISCLI_AUTH
        maxmemory 128mb
        maxmemory-policy volatile-lru
        save ""
        appendonly no
        END
    healthcheck:
      test: [CMD, valkey-cli, -e, ping]
      interval: 5s
    networks: [store]
    user: valkey
    mem_limit: 256m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  bucketguard:
    build: ../..
    environment:
      BUCKETGUARD_UPSTREAM: http://elasticsearch:9200
      ADMIN_TOKEN: ${ADMIN_TOKEN:?Choose a token for the admin page}
      STORE_PASSWORD: *store-password
    configs:
      - source: bucketguard
        target: /etc/bucketguard/bucketguard.yaml
    ports: ["127.0.0.1:9280:9280", "127.0.0.1:9281:9281"]
    networks: [default, store]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 35s
    depends_on:
      elasticsearch: { condition: service_healthy }
      valkey: { condition: service_started }

  kibana:
    image: kibana:8.19.4
    environment:
      ELASTICSEARCH_HOSTS: http://bucketguard:9280
    ports: ["127.0.0.1:5601:5601"]
    depends_on: [bucketguard]

networks:
  store: { internal: true }

configs:
  bucketguard:
    file: compose.bucketguard.yaml
