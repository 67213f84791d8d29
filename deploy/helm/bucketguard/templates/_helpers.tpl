{{/* Short enough to take the suffix -metrics. */}}
{{- define "bucketguard.name" -}}
{{- $name := contains .Chart.Name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) -}}
{{- $name | trunc 55 | trimSuffix "-" -}}
{{- end }}

{{- define "bucketguard.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "bucketguard.labels" -}}
{{ include "bucketguard.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end }}

{{- define "bucketguard.metadata" -}}
name: {{ include "bucketguard.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "bucketguard.labels" . | nindent 2 }}
{{- end }}

{{- define "bucketguard.secretVariable" -}}
- name: {{ .variable }}
  valueFrom:
    secretKeyRef: { name: {{ .secret | quote }}, key: {{ .key | quote }} }
{{- end }}

{{/* Several workers have one more process above them, which takes no request. */}}
{{- define "bucketguard.resources" -}}
{{- $workers := int .Values.workers -}}
{{- $primary := gt $workers 1 | ternary 100 0 -}}
requests:
  cpu: {{ $workers | quote }}
  memory: {{ mul $workers 200 | add $primary }}Mi
limits:
  memory: {{ mul $workers 512 | add $primary }}Mi
{{- end }}
