{{- define "hufu.monitoringMetadata" -}}
name: {{ include "hufu.name" . }}
namespace: {{ quote .Release.Namespace }}
labels:
  {{- mergeOverwrite (include "hufu.labels" (list . "monitoring") | fromYaml) .Values.prometheus.labels | toYaml | nindent 2 }}
{{- end }}

{{- if .Values.prometheus.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {{- include "hufu.monitoringMetadata" . | nindent 2 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: hufu
      app.kubernetes.io/instance: {{ include "hufu.name" . | quote }}
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [server, gateway] }
  podMetricsEndpoints:
    - port: ops
      path: /metrics
      relabelings:
        - { action: replace, sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance }
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "hufu.monitoringMetadata" . | nindent 2 }}
spec: {{- .Files.Get "alerts.yaml" | fromYaml | toYaml | nindent 2 }}
{{- end }}
