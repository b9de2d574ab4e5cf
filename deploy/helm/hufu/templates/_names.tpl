{{/* Short enough for the longest ending, that of the migration Job, within 63 characters. */}}
{{- define "hufu.name" -}}
{{- $name := ternary .Release.Name (printf "%s-hufu" .Release.Name) (contains "hufu" .Release.Name) }}
{{- .Values.fullnameOverride | default $name | trunc 40 | trimSuffix "-" }}
{{- end }}

{{/* Both take (list $ COMPONENT), and optionally the name of the program. */}}
{{- define "hufu.selector" -}}
app.kubernetes.io/name: {{ index (append . "hufu") 2 }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ index . 1 }}
{{- end }}

{{- define "hufu.labels" -}}
{{ include "hufu.selector" . }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{/* Takes (list $ COMPONENT), for an object that is named after its component. */}}
{{- define "hufu.metadata" -}}
name: {{ include "hufu.name" (first .) }}-{{ index . 1 }}
namespace: {{ (first .).Release.Namespace | quote }}
labels: {{- include "hufu.labels" . | nindent 2 }}
{{- end }}
