image: { repository: team/bucketguard, tag: "1" }
imagePullSecrets: [{ name: pull }]
config:
  defaults: { buckets: { max: 2000000 } }
  policies:
    - { name: web, match: { index: [web-*] }, mode: "off" }
  teams:
    - { name: search, match: { user: [search-*] }, weight: 2 }
  admission: { heavy: 4 }
credentials: { secretName: user }
ca: { secretName: certificates }
tls: { secretName: certificates }
adminToken: { secretName: admin }
storePassword: { secretName: store, key: valkey }
valkey:
  image: { repository: team/valkey, tag: "8" }
  resources: { limits: { memory: 300Mi } }
workers: 2
shutdownGraceSeconds: 0
service: { type: LoadBalancer, port: 9200, annotations: { internal: "true" } }
podDisruptionBudget: { maxUnavailable: 25% }
autoscaling: { enabled: true }
serviceMonitor: { enabled: true, labels: { release: prometheus } }
networkPolicy: { enabled: true }
podAnnotations: { team: search }
podLabels: { team: search }
nodeSelector: { pool: proxies }
tolerations: [{ key: proxies, operator: Exists }]
affinity:
  nodeAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - { weight: 1, preference: { matchExpressions: [{ key: fast, operator: Exists }] } }
