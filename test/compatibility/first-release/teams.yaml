# yaml-language-server: $schema=bucketguard.schema.json
# One cluster, several kinds of caller. For each index, the first policy that matches overrides the defaults.

defaults:
  # A search with no time range stays off the frozen tier. One that asks for old data still gets it.
  tiers: { exclude: [data_frozen], when: unbounded }

policies:
  # An alert on a capped answer could stay silent, so fail loudly.
  - name: alerts
    match: { user: [elastalert] }
    buckets: { onExcess: reject }

  # A chart can't draw more than this anyway.
  - name: dashboards
    match: { index: [logs-*, metrics-*], user: [grafana] }
    buckets: { max: 20000 }
    sizes: { maxShardSize: 10000 }

  # Exports follow after_key, so a smaller page loses nothing.
  - name: exports
    match: { header: { x-opaque-id: export-* } }
    buckets: { shrinkPages: true }

  # Try a limit first: headers and logs say what it would do, and nothing changes.
  - name: audit-trial
    match: { index: [audit-*] }
    mode: observe
    buckets: { max: 5000 }
