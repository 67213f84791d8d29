apiVersion: v1
kind: Service
metadata:
  {{- include "bucketguard.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  sessionAffinity: {{ .Values.service.sessionAffinity | default (include "bucketguard.storeUrl" . | empty | ternary "ClientIP" "None") }}
  selector:
    {{- include "bucketguard.selector" . | nindent 4 }}
  ports:
    - name: {{ empty .Values.tls.secretName | ternary "http" "https" }}
      port: {{ .Values.service.port }}
      targetPort: proxy
