# yaml-language-server: $schema=bucketguard.schema.json
# Every key, at its default. Keys that have no default are commented out.
# Run with: bucketguard serve --config config/bucketguard.yaml

listen:
  host: 127.0.0.1 # 0.0.0.0 in a container
  port: 9280
  # tls: { cert: tls.crt, key: tls.key } # PEM files, relative to this one

admin:
  host: 127.0.0.1
  port: 9281
  # token: "${ADMIN_TOKEN}"

shutdown:
  grace: 5s # how long SIGTERM leaves it serving while unready

upstream:
  urls: [http://localhost:9200] # the nodes of one cluster
  engine: auto # or elasticsearch@8.19, opensearch@2.19
  tiers: {} # for OpenSearch: see opensearch.yaml
  # ca: ca.crt
  # Reads the version, limits and index settings. Never lent to a caller.
  # auth: { apiKey: "${API_KEY}" }

defaults:
  mode: enforce # observe only reports; off does not inspect
  buckets:
    max: auto # the cluster's search.max_buckets
    maxPerShard: auto # max on engines that count on each shard, else 10 times max
    onExcess: auto # or cap, reject or split for every caller
    splitUpTo: auto # 10 times max
    widenIntervals: auto # true but for Kibana, Grafana and alert rules
    shrinkPages: false # true only if callers follow a composite's after_key
  sizes:
    maxSize: null
    maxShardSize: null
    fitToData: false
  memory:
    max: auto # the request circuit breaker, else 2gb
  tiers:
    exclude: [] # as in [data_cold, data_frozen]
    when: always # or unbounded: only with no lower time bound
  lookback: null # as in { field: "@timestamp", max: 10d }
  range: null # as in { field: "@timestamp", max: 31d }
  hits: null # as in { max: 10000 }
  time: null # as in { max: 2m }
  measure:
    enabled: true
    timeout: 5s
    ttl: 60s
    onFailure: try # or bound, or pass
  onUnreadable: reject # or pass

policies: [] # see teams.yaml

teams: [] # as in [{ name: alerts, match: { user: [elastalert] }, priority: high }]

# Replicas act as one through a Valkey or Redis.
# store: { url: "redis://:${STORE_PASSWORD}@valkey:6379" }

admission:
  heavy: auto # by the cluster's free search threads; or the most at once, or off
  wait: null # as in 30s

block: [] # as in [{ fingerprint: "3f9a1c0b7e42", reason: Ask the search team., until: 2030-01-31 }]
