apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "bucketguard.metadata" . | nindent 2 }}
data:
  bucketguard.yaml: |
    listen:
      port: 9280
      {{- if .Values.tls.secretName }}
      tls:
        cert: /etc/bucketguard/tls/tls.crt
        key: /etc/bucketguard/tls/tls.key
      {{- end }}
    admin:
      port: 9281
      {{- if .Values.adminToken.secretName }}
      token: ${ADMIN_TOKEN}
      {{- end }}
    shutdown:
      grace: {{ int .Values.shutdownGraceSeconds }}s
    upstream:
      {{- toYaml .Values.config.upstream | nindent 6 }}
      {{- if .Values.ca.secretName }}
      ca: /etc/bucketguard/ca/{{ .Values.ca.key }}
      {{- end }}
      {{- if .Values.credentials.secretName }}
      auth:
        {{- if eq .Values.credentials.type "apiKey" }}
        apiKey: ${UPSTREAM_APIKEY}
        {{- else }}
        username: ${UPSTREAM_USERNAME}
        password: ${UPSTREAM_PASSWORD}
        {{- end }}
      {{- end }}
    {{- with include "bucketguard.storeUrl" . }}
    store:
      url: {{ quote . }}
    {{- end }}
    {{- with omit .Values.config "upstream" "store" }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
