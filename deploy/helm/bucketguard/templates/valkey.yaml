{{- if include "bucketguard.hasValkey" . }}
{{- $name := include "bucketguard.valkey.name" . }}
{{- $image := required "valkey.image is missing. Upgrade with --reset-then-reuse-values in place of --reuse-values." .Values.valkey.image }}
{{- if not (.Values.storePassword).secretName }}
{{- /* An upgrade keeps the password, because running pods never read it again. */}}
{{- $kept := lookup "v1" "Secret" .Release.Namespace $name | dig "data" "password" "" }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "bucketguard.valkey.metadata" . | nindent 2 }}
data:
  password: {{ $kept | default (randAlphaNum 32 | b64enc) | quote }}
---
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "bucketguard.valkey.metadata" . | nindent 2 }}
spec:
  replicas: 1
  {{- /* Two pods at once would divide the guard's replicas between two stores. */}}
  strategy: { type: Recreate }
  selector:
    matchLabels:
      {{- include "bucketguard.valkey.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "bucketguard.valkey.selector" . | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: valkey
          image: {{ printf "%s:%s" $image.repository $image.tag | quote }}
          {{- /* The settings go through standard input, because any user of the node can read a process's arguments. */}}
          command:
            - sh
            - -c
            - |
              case "$REDISCLI_AUTH" in "" | *[!A-Za-z0-9._~-]*)
                echo "The store's password must consist of letters, digits and . _ ~ -" >&2
                exit 1
              esac
              exec valkey-server - <<END
              requirepass $REDISCLI_AUTH
              maxmemory 128mb
              maxmemory-policy volatile-lru
              save ""
              appendonly no
              END
          env:
            {{- /* The probes' valkey-cli logs in with the variable of this name. */}}
            {{- include "bucketguard.storePassword" (list . "REDISCLI_AUTH") | nindent 12 }}
          ports:
            - { name: valkey, containerPort: 6379 }
          livenessProbe:
            exec: { command: [valkey-cli, -e, ping] }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            exec: { command: [valkey-cli, -e, ping] }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- if .Values.valkey.resources }}
            {{- toYaml .Values.valkey.resources | nindent 12 }}
            {{- else }}
            requests: { cpu: 100m, memory: 160Mi }
            limits: { memory: 256Mi }
            {{- end }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" }}
      {{- with $value }}
      {{ $key }}:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- /* A rule that keeps the guard's pods apart could leave Valkey no node, so only the rules about nodes apply. */}}
      {{- with (.Values.affinity).nodeAffinity }}
      affinity:
        nodeAffinity:
          {{- toYaml . | nindent 10 }}
      {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "bucketguard.valkey.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "bucketguard.valkey.selector" . | nindent 4 }}
  ports:
    - { name: tcp-valkey, port: 6379, targetPort: valkey }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "bucketguard.valkey.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "bucketguard.valkey.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 6379 }]
      from:
        - podSelector:
            matchLabels:
              {{- include "bucketguard.selector" . | nindent 14 }}
{{- end }}
