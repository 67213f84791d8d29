upstream.urls: [https://gateway.example/search]
buckets.splitUpTo: 90000
defaults:
  buckets: { onExcess: split, widenIntervals: auto }
  range: { field: timestamp, max: 31d }
  hits: { max: 10000 }
  measure: { onFailure: try }
policies:
  - name: reports
    match: { user: [reports] }
    buckets: { splitUpTo: auto }
    range: null
    hits: { max: 50000 }
admission: { heavy: 4, wait: 30s }
block:
  - { fingerprint: "3f9a1c0b7e42", reason: Ask the search team., until: 2030-01-31T18:00:00Z }
