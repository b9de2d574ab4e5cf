{{- define "hufu.migrate" -}}
{{- $servers := ternary (print (include "hufu.name" .) "-stores") .Values.existingSecret .Values.tryOut -}}
readsCa: true
env:
  - name: DATABASE_URL
    valueFrom:
      secretKeyRef: { name: {{ .Values.migration.existingSecret | default $servers | quote }}, key: DATABASE_URL }
settings: { HUFU_STARTUP_TIMEOUT: 5m }
pod: { restartPolicy: Never }
container: { args: [migrate] }
{{- end }}

{{- /*
Not a hook, which would have to run before tryOut's Postgres exists. New servers wait for the schema, and old ones go on
serving. A Job cannot be changed, so each gets a new name. The pod is part of it, as `helm template` knows no revision.
*/}}
{{- $pod := include "hufu.pod" (list . "migrate" .Values.migration) -}}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "hufu.name" . }}-migrate-{{ print .Release.Revision $pod | sha256sum | trunc 8 }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "hufu.labels" (list . "migrate") | nindent 4 }}
spec:
  backoffLimit: 10
  template: {{- $pod | nindent 4 }}
