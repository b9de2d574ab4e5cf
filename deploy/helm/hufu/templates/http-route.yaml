{{- with .Values.httpRoute }}
{{- if .enabled }}
{{- if not (and .hostnames .parentRefs) }}
{{- fail "httpRoute.enabled needs httpRoute.hostnames and httpRoute.parentRefs" }}
{{- end -}}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: {{ include "hufu.name" $ }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "hufu.labels" (list $ "gateway") | nindent 4 }}
spec:
  {{- pick . "parentRefs" "hostnames" | toYaml | nindent 2 }}
  rules:
    - matches:
        - path: { type: PathPrefix, value: / }
      backendRefs:
        - { name: {{ include "hufu.name" $ }}-gateway, port: 80 }
{{- end }}
{{- end }}
