listen:
  host: 0.0.0.0
  port: 9280
admin:
  host: 0.0.0.0
  port: 9281
shutdown:
  grace: 5s
upstream:
  urls:
    - http://es:9200
