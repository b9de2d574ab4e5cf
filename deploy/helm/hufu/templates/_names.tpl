{{/* Short enough for the longest ending, that of the migration Job, within 63 characters. */}}
{{- define "hufu.name" -}}
{{- $name := ternary .Release.Name (print .Release.Name "-" .Chart.Name) (contains .Chart.Name .Release.Name) }}
{{- $name = .Values.fullnameOverride | default $name }}
{{- if not (regexMatch "^[a-z]([-a-z0-9]*[a-z0-9])?$" $name) }}
{{- fail (printf "a Service cannot be named after %q; set fullnameOverride to lower-case letters, digits and -, with a letter first" $name) }}
{{- end }}
{{- if gt (len $name) 40 }}{{ trunc 33 $name }}-{{ sha256sum $name | trunc 6 }}{{ else }}{{ $name }}{{ end }}
{{- end }}

{{/*
Both take (list $ COMPONENT), and optionally the name of the program. The instance is not the release, because a parent
chart may hold this one twice.
*/}}
{{- define "hufu.selector" -}}
app.kubernetes.io/name: {{ index (append . "hufu") 2 }}
app.kubernetes.io/instance: {{ include "hufu.name" (first .) | quote }}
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
