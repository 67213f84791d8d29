listen:
  host: 0.0.0.0
  port: 9280
  tls:
    cert: ${PEM}
    key: ${PEM}
admin:
  host: 0.0.0.0
  port: 9281
  token: ${ADMIN_TOKEN}
shutdown:
  grace: 0s
upstream:
  urls:
    - https://es:9200
  ca: ${PEM}
  auth:
    username: ${UPSTREAM_USERNAME}
    password: ${UPSTREAM_PASSWORD}
defaults:
  buckets:
    max: 2000000
policies:
  - match:
      index:
        - web-*
    mode: "off"
    name: web
