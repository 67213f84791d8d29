apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "bucketguard.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 25% }
  selector:
    matchLabels:
      {{- include "bucketguard.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "bucketguard.selector" . | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      annotations:
        {{- /* Only what a reload cannot apply, so that a change of rules replaces no pod. */}}
        checksum/upstream: {{ list (omit .Values.config.upstream "tiers") .Values.ca | toJson | sha256sum | quote }}
        {{- with include "bucketguard.storeUrl" . }}
        checksum/store: {{ sha256sum . | quote }}
        {{- end }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- /* After the grace, requests in flight get 25 s. */}}
      terminationGracePeriodSeconds: {{ add .Values.shutdownGraceSeconds 30 }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: bucketguard
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - serve
            - --config=/etc/bucketguard/config/bucketguard.yaml
            - --workers={{ .Values.workers }}
            {{- /* Every address, IPv4 or IPv6. As flags, since the image's variables would beat the file. */}}
            - "--host=::"
            - "--admin-host=::"
          {{- $storePassword := include "bucketguard.storePassword" (list . "STORE_PASSWORD") }}
          {{- if or .Values.credentials.secretName .Values.adminToken.secretName $storePassword }}
          env:
            {{- with $secret := .Values.credentials.secretName }}
            {{- range eq $.Values.credentials.type "apiKey" | ternary (list "apiKey") (list "username" "password") }}
            {{- include "bucketguard.secretVariable" (dict "variable" (print "UPSTREAM_" (upper .)) "secret" $secret "key" .) | nindent 12 }}
            {{- end }}
            {{- end }}
            {{- with .Values.adminToken.secretName }}
            {{- include "bucketguard.secretVariable" (dict "variable" "ADMIN_TOKEN" "secret" . "key" $.Values.adminToken.key) | nindent 12 }}
            {{- end }}
            {{- with $storePassword }}
            {{- . | nindent 12 }}
            {{- end }}
          {{- end }}
          ports:
            - { name: proxy, containerPort: 9280 }
            - { name: admin, containerPort: 9281 }
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 1
            failureThreshold: 60
          {{- /* Judging a huge search holds the process for seconds, which is no reason to restart it. */}}
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            {{- if .Values.resources }}
            {{- toYaml .Values.resources | nindent 12 }}
            {{- else }}
            {{- include "bucketguard.resources" . | nindent 12 }}
            {{- end }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/bucketguard/config, readOnly: true }
            {{- range $name, $volume := pick .Values "ca" "tls" }}
            {{- if $volume.secretName }}
            - { name: {{ $name }}, mountPath: /etc/bucketguard/{{ $name }}, readOnly: true }
            {{- end }}
            {{- end }}
      volumes:
        - name: config
          configMap: { name: {{ include "bucketguard.name" . }} }
        {{- with .Values.ca.secretName }}
        - name: ca
          secret:
            secretName: {{ quote . }}
            {{- /* The same Secret often holds a node's private key. */}}
            items: [{ key: {{ quote $.Values.ca.key }}, path: {{ quote $.Values.ca.key }} }]
        {{- end }}
        {{- with .Values.tls.secretName }}
        - name: tls
          secret: { secretName: {{ quote . }} }
        {{- end }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "bucketguard.selector" . | nindent 14 }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- with $value }}
      {{ $key }}:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
