{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "bucketguard.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "bucketguard.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: proxy }]
      from:
        {{- toYaml .Values.networkPolicy.proxyFrom | nindent 8 }}
    - ports: [{ port: admin }]
      from:
        {{- toYaml .Values.networkPolicy.adminFrom | nindent 8 }}
{{- end }}
