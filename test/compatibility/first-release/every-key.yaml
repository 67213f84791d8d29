# Frozen: every key of release 0.1. Never edit this file; later releases must load it with the same meaning.
listen: { host: 0.0.0.0, port: "${PORT}", tls: { cert: "${PEM}", key: "${PEM}" } }
admin: { host: 10.0.0.1, port: 9001, token: "$${literal}" }
upstream:
  urls: [https://a:9200, https://b:9200]
  ca: "${PEM}"
  engine: opensearch@2.19
  auth: { username: guard, password: "${PASSWORD}" }
  tiers:
    data_frozen: { indices: [archive-*], settings: { index.store.type: remote_snapshot } }
defaults:
  mode: observe
  buckets: { max: 30000, maxPerShard: 90000, onExcess: reject, widenIntervals: false, shrinkPages: true }
  sizes: { maxSize: 5000, maxShardSize: 8000, fitToData: true }
  memory: { max: 512mb }
  tiers: { exclude: [data_cold, data_frozen], when: unbounded }
  lookback: { field: timestamp, max: 10d }
  measure: { enabled: false, timeout: 500ms, ttl: 2m, onFailure: pass }
  onUnreadable: pass
policies:
  - name: dashboards
    match: { index: [logs-*], user: [grafana], header: { x-team: web } }
    mode: enforce
    buckets: { max: auto, maxPerShard: auto, onExcess: cap, widenIntervals: true, shrinkPages: false }
    sizes: { maxSize: null, maxShardSize: null, fitToData: false }
    memory: { max: auto }
    tiers: { exclude: [data_warm], when: always }
    lookback: null
    measure: { enabled: true, timeout: 1s, ttl: 1h, onFailure: bound }
    onUnreadable: reject
  - name: stack-monitoring
    mode: off
