{{- define "hufu.peer" -}}
- podSelector:
    matchLabels: {{- include "hufu.selector" . | nindent 6 }}
{{- end }}

{{- if .Values.networkPolicy.enabled -}}
# Whoever reaches these ports from a private address is trusted to report a client's address, so few may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "hufu.metadata" (list . "server") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "hufu.selector" (list . "server") | nindent 6 }}
  # Egress stays open, because the chart does not know where the stores are.
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- include "hufu.peer" (list . "gateway") | nindent 8 }}
        - namespaceSelector:
            matchLabels: { hufu/client: "true" }
        {{- with .Values.networkPolicy.grpcFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports: [{ port: 50051 }]
    - from:
        - namespaceSelector:
            matchLabels: { hufu/monitoring: "true" }
      ports: [{ port: 9464 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "hufu.metadata" (list . "gateway") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "hufu.selector" (list . "gateway") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { hufu/ingress: "true" }
        - namespaceSelector:
            matchLabels: { hufu/client: "true" }
        {{- include "hufu.peer" (list . "test") | nindent 8 }}
        {{- with .Values.networkPolicy.restFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports: [{ port: 3000 }]
    - from:
        - namespaceSelector:
            matchLabels: { hufu/monitoring: "true" }
      ports: [{ port: 9465 }]
  egress:
    - to: {{- include "hufu.peer" (list . "server") | nindent 8 }}
      ports: [{ port: 50051 }]
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
{{- if .Values.tryOut }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "hufu.metadata" (list . "stores") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/instance: {{ include "hufu.name" . | quote }}
      app.kubernetes.io/component: store
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- include "hufu.peer" (list . "server") | nindent 8 }}
        {{- include "hufu.peer" (list . "migrate") | nindent 8 }}
      ports: [{ port: 5432 }, { port: 6379 }]
{{- end }}
{{- end }}
