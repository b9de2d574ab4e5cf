{{- define "hufu.server" -}}
readsCa: true
annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9464", prometheus.io/path: /metrics }
settings:
  GRPC_PORT: 50051
  OPS_PORT: 9464
  # A file takes the place of a generated key.
  {{- range list "JWT_SECRET" "HUFU_ENCRYPTION_KEY" "HUFU_API_KEYS" "HUFU_API_KEY" }}
  {{- if and $.Values.generateKeys (get $.Values.server.settings (print . "_FILE")) }}
  {{ . }}: ""
  {{- end }}
  {{- end }}
pod: {{- include "hufu.spread" (list . "server") | nindent 2 }}
container:
  args: [serve]
  # A later one overrides an earlier one.
  envFrom:
    {{- if .Values.generateKeys }}
    - secretRef: { name: {{ include "hufu.name" . }}-keys }
    {{- end }}
    {{- with .Values.existingSecret }}
    - secretRef: { name: {{ quote . }} }
    {{- end }}
    {{- if .Values.tryOut }}
    - secretRef: { name: {{ include "hufu.name" . }}-stores }
    {{- end }}
  ports:
    - { name: grpc, containerPort: 50051 }
    - { name: ops, containerPort: 9464 }
  startupProbe:
    httpGet: { port: ops, path: /readyz }
    periodSeconds: 2
    failureThreshold: 180
  {{- include "hufu.probes" . | nindent 2 }}
{{- end }}

{{- /* Cluster DNS commonly caches for 30 s. A new pod must be in its answers before an old one sends clients to look. */}}
{{- include "hufu.workload" (list . "server" 30) }}
---
apiVersion: v1
kind: Service
metadata: {{- include "hufu.metadata" (list . "server") | nindent 2 }}
spec:
  # Headless: behind one virtual address, all of a client's calls would share a connection, and so a pod.
  clusterIP: None
  selector: {{- include "hufu.selector" (list . "server") | nindent 4 }}
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
