defaults: { mode: observe }
policies:
  - { name: dashboards, match: { user: [grafana] }, mode: enforce }
