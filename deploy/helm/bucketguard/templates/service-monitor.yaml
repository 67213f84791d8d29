{{- if .Values.serviceMonitor.enabled }}
{{- /* A Service of its own, so that a LoadBalancer never exposes the admin port. */}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "bucketguard.name" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "bucketguard.labels" . | nindent 4 }}
    app.kubernetes.io/component: metrics
spec:
  clusterIP: None
  selector:
    {{- include "bucketguard.selector" . | nindent 4 }}
  ports:
    - { name: admin, port: 9281, targetPort: admin }
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "bucketguard.metadata" . | nindent 2 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "bucketguard.selector" . | nindent 6 }}
      app.kubernetes.io/component: metrics
  endpoints:
    - { port: admin, path: /metrics }
{{- end }}
