{{- with .Values.ingress }}
{{- if .enabled }}
{{- $host := required "ingress.enabled needs ingress.host" .host | quote -}}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ include "hufu.name" $ }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "hufu.labels" (list $ "gateway") | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .tlsSecret }}
  tls:
    - hosts: [{{ $host }}]
      secretName: {{ quote . }}
  {{- end }}
  rules:
    - host: {{ $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ include "hufu.name" $ }}-gateway
                port: { name: http }
{{- end }}
{{- end }}
