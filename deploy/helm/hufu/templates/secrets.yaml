{{- if eq (toString .Values.enabled) "false" }}
{{- fail "enabled=false has an effect only as the `condition` of a parent chart's dependency" }}
{{- end }}
{{- if not (or .Values.existingSecret .Values.tryOut) }}
{{- fail "set existingSecret to the name of a Secret with DATABASE_URL and REDIS_URL, or set tryOut=true" }}
{{- end }}
{{- if not (or .Values.existingSecret .Values.generateKeys) }}
{{- fail "with generateKeys=false, set existingSecret to the name of a Secret with JWT_SECRET" }}
{{- end }}

{{- /*
A Secret that is made once. It takes (list $ ENDING DATA). New keys would sign everyone out and make second factors
unreadable. So it outlives the release, and Kubernetes refuses other values from a tool that cannot look the old ones up.
*/}}
{{- define "hufu.generatedSecret" }}
{{- $root := first . }}
{{- $name := print (include "hufu.name" $root) "-" (index . 1) }}
{{- $old := lookup "v1" "Secret" $root.Release.Namespace $name }}
{{- if and $root.Release.IsUpgrade (not $old) (not $root.Values.allowNewKeys) }}
{{- /* A dry run finds no Secret at all, not even those in which Helm keeps the release. */}}
{{- if (lookup "v1" "Secret" $root.Release.Namespace "").items }}
{{- fail (printf "the Secret %s is missing, and new keys would sign everyone out; restore it, or set allowNewKeys=true" $name) }}
{{- end }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "hufu.metadata" (slice . 0 2) | nindent 2 }}
  annotations: { helm.sh/resource-policy: keep }
immutable: true
data:
  {{- with $old.data }}
  {{- toYaml . | nindent 2 }}
  {{- else }}
  {{- range $key, $value := index . 2 }}
  {{ $key }}: {{ b64enc $value }}
  {{- end }}
  {{- end }}
{{- end }}

{{- if .Values.generateKeys }}
{{- $apiKey := randAlphaNum 64 }}
{{- $keys := dict "JWT_SECRET" (randAlphaNum 64) "HUFU_ENCRYPTION_KEY" (randAlphaNum 64) "HUFU_API_KEYS" $apiKey "HUFU_API_KEY" $apiKey }}
{{- include "hufu.generatedSecret" (list . "keys" $keys) }}
{{- end }}

{{- if .Values.tryOut }}
{{- $name := include "hufu.name" . }}
{{- $stores := dict "POSTGRES_PASSWORD" (randAlphaNum 64) "REDIS_PASSWORD" (randAlphaNum 64) }}
{{- $_ := set $stores "DATABASE_URL" (printf "postgres://hufu:%s@%s-postgres:5432/hufu" $stores.POSTGRES_PASSWORD $name) }}
{{- $_ := set $stores "REDIS_URL" (printf "redis://:%s@%s-redis:6379" $stores.REDIS_PASSWORD $name) }}
{{- include "hufu.generatedSecret" (list . "stores" $stores) }}
{{- end }}
