apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "bucketguard.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "bucketguard.selector" . | nindent 6 }}
