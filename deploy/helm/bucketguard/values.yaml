image:
  # No image is published. Build one, push it, and name it here.
  repository: bucketguard
  # Empty takes the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The configuration file, without listen, admin, shutdown, upstream.auth and upstream.ca, which the chart writes.
config:
  upstream:
    urls: [http://elasticsearch:9200]

# Each names a Secret of yours, and is off while secretName is empty.
credentials:
  secretName: ""
  # basic reads the keys username and password; apiKey reads the key apiKey.
  type: basic
ca:
  secretName: ""
  key: ca.crt
adminToken:
  secretName: ""
  key: token
# Serves HTTPS, with the keys tls.crt and tls.key.
tls:
  secretName: ""
# The store's password, which config.store.url can use as ${STORE_PASSWORD}. The chart's Valkey takes it too, in place
# of a generated one.
storePassword:
  secretName: ""
  key: password

# The store that the replicas share. The chart leaves it out when config.store.url names your own.
valkey:
  enabled: true
  image:
    repository: docker.io/valkey/valkey
    tag: 8.1.8-alpine
  # Empty requests a tenth of a core and 160Mi, and limits memory to 256Mi. Valkey holds up to 128Mi of data.
  resources: {}

replicas: 2
# Processes in each pod. Each can use one core.
workers: 1
# Empty requests a core and 200Mi for each worker, and limits memory to 512Mi for each.
resources: {}
# How long a stopping pod keeps taking requests, while the Service forgets it.
shutdownGraceSeconds: 5

service:
  type: ClusterIP
  port: 9280
  # Empty is None with a store. Without one it is ClientIP, so that the polls of an asynchronous search reach the
  # replica that knows it.
  sessionAffinity: ""
  annotations: {}

podDisruptionBudget:
  maxUnavailable: 1

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  targetCPUUtilizationPercentage: 70

serviceMonitor:
  enabled: false
  labels: {}

networkPolicy:
  enabled: false
  # The peers that may reach each port. These are the pods of the release's namespace.
  proxyFrom: [{ podSelector: {} }]
  adminFrom: [{ podSelector: {} }]

# Valkey's pod also takes podSecurityContext, nodeSelector, tolerations, affinity.nodeAffinity and imagePullSecrets.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  seccompProfile: { type: RuntimeDefault }

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
