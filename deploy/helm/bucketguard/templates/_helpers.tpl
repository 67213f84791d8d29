{{/* Short enough to take the suffix -metrics. */}}
{{- define "bucketguard.name" -}}
{{- $name := contains .Chart.Name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) -}}
{{- $name | trunc 55 | trimSuffix "-" -}}
{{- end }}

{{- define "bucketguard.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "bucketguard.origin" -}}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end }}

{{- define "bucketguard.labels" -}}
{{ include "bucketguard.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{ include "bucketguard.origin" . }}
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

{{/* The parentheses allow for helm upgrade --reuse-values, which leaves out values that the installed chart lacked. */}}
{{- define "bucketguard.hasValkey" -}}
{{- if and (.Values.valkey).enabled (not .Values.config.store) }}true{{ end }}
{{- end }}

{{- define "bucketguard.valkey.name" -}}
{{ include "bucketguard.name" . }}-valkey
{{- end }}

{{/* The name differs from the guard's, whose Deployment has a selector that no upgrade may narrow. */}}
{{- define "bucketguard.valkey.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}-valkey
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "bucketguard.valkey.metadata" -}}
name: {{ include "bucketguard.valkey.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "bucketguard.valkey.selector" . | nindent 2 }}
  {{- include "bucketguard.origin" . | nindent 2 }}
{{- end }}

{{/* The URL is empty where there is no store. */}}
{{- define "bucketguard.storeUrl" -}}
{{- if include "bucketguard.hasValkey" . -}}
redis://:${STORE_PASSWORD}@{{ include "bucketguard.valkey.name" . }}:6379
{{- else if .Values.config.store -}}
{{- if and (contains "${STORE_PASSWORD}" .Values.config.store.url) (not (.Values.storePassword).secretName) -}}
{{- fail "config.store.url uses ${STORE_PASSWORD}, so storePassword.secretName must name a Secret." -}}
{{- end -}}
{{- .Values.config.store.url -}}
{{- end -}}
{{- end }}

{{/* This takes the root and a variable's name, and is empty where no Secret holds the store's password. */}}
{{- define "bucketguard.storePassword" -}}
{{- $root := first . -}}
{{- $given := $root.Values.storePassword | default dict -}}
{{- if $given.secretName -}}
{{- include "bucketguard.secretVariable" (dict "variable" (last .) "secret" $given.secretName "key" ($given.key | default "password")) -}}
{{- else if include "bucketguard.hasValkey" $root -}}
{{- include "bucketguard.secretVariable" (dict "variable" (last .) "secret" (include "bucketguard.valkey.name" $root) "key" "password") -}}
{{- end -}}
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
