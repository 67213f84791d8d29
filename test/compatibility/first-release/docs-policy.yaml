policies:
  - name: dashboards
    match: { index: [logs-*], user: [grafana], header: { x-team: web } }
    buckets: { max: 20000 }
