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

  bucketguard:
    build: ../..
    environment:
      BUCKETGUARD_UPSTREAM: http://elasticsearch:9200
      ADMIN_TOKEN: ${ADMIN_TOKEN:?Choose a token for the admin page}
    configs:
      - source: bucketguard
        target: /etc/bucketguard/bucketguard.yaml
    ports: ["127.0.0.1:9280:9280", "127.0.0.1:9281:9281"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 35s
    depends_on:
      elasticsearch: { condition: service_healthy }

  kibana:
    image: kibana:8.19.4
    environment:
      ELASTICSEARCH_HOSTS: http://bucketguard:9280
    ports: ["127.0.0.1:5601:5601"]
    depends_on: [bucketguard]

configs:
  bucketguard:
    file: compose.bucketguard.yaml
