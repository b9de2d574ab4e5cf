{{- /* No Secret: the gateway only passes on the credentials of its callers. */}}
{{- define "hufu.gateway" -}}
annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9465", prometheus.io/path: /metrics }
settings:
  PORT: 3000
  OPS_PORT: 9465
  HUFU_GRPC_TARGET: dns:///{{ include "hufu.name" . }}-server:50051
  {{- if .Values.tryOut }}
  HUFU_TEST_PAGE: true
  {{- end }}
pod: {{- include "hufu.spread" (list . "gateway") | nindent 2 }}
container:
  args: [gateway]
  ports:
    - { name: http, containerPort: 3000 }
    - { name: ops, containerPort: 9465 }
  startupProbe:
    httpGet: { port: ops, path: /healthz }
    periodSeconds: 2
    failureThreshold: 30
  {{- include "hufu.probes" . | nindent 2 }}
{{- end }}

{{- include "hufu.workload" (list . "gateway" 10) }}
---
apiVersion: v1
kind: Service
metadata: {{- include "hufu.metadata" (list . "gateway") | nindent 2 }}
spec:
  selector: {{- include "hufu.selector" (list . "gateway") | nindent 4 }}
  ports:
    - { name: http, port: 80, targetPort: http }
