# guard.yaml
listen: { host: 0.0.0.0 }
defaults: { mode: observe }
