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
  # Keeps a client on one replica, so that the polls of an asynchronous search reach the one that knows it.
  sessionAffinity: ClientIP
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
