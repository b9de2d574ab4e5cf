{{/* What the server and the gateway share. The kustomization in deploy/kubernetes/base gives the reasons. */}}

{{- define "hufu.spread" -}}
topologySpreadConstraints:
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- include "hufu.selector" $ | nindent 8 }}
  {{- end }}
{{- end }}

{{- define "hufu.probes" -}}
readinessProbe:
  httpGet: { port: ops, path: /readyz }
  periodSeconds: 5
  timeoutSeconds: 2
  failureThreshold: 3
livenessProbe:
  httpGet: { port: ops, path: /healthz }
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 3
{{- end }}

{{/* A Deployment with its autoscaler and its disruption budget. It takes (list $ COMPONENT MIN_READY_SECONDS). */}}
{{- define "hufu.workload" -}}
{{- $root := first . }}
{{- $component := index . 1 }}
{{- $it := list $root $component }}
{{- $values := get $root.Values $component -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "hufu.metadata" $it | nindent 2 }}
spec:
  {{- if not $values.autoscaling.enabled }}
  replicas: {{ $values.replicas }}
  {{- end }}
  selector:
    matchLabels: {{- include "hufu.selector" $it | nindent 6 }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  minReadySeconds: {{ index . 2 }}
  template: {{- include "hufu.pod" (append $it $values) | nindent 4 }}
{{- if $values.autoscaling.enabled }}
{{- if or (lt (int $values.replicas) 1) (gt (int $values.replicas) (int $values.autoscaling.maxReplicas)) }}
{{- fail (printf "with autoscaling, %s.replicas must be from 1 to %[1]s.autoscaling.maxReplicas" $component) }}
{{- end }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{- include "hufu.metadata" $it | nindent 2 }}
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: {{ include "hufu.name" $root }}-{{ $component }} }
  minReplicas: {{ $values.replicas }}
  maxReplicas: {{ $values.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: {{ $values.autoscaling.cpuUtilization }} }
  behavior:
    scaleDown:
      policies:
        - { type: Pods, value: 1, periodSeconds: 60 }
{{- end }}
{{- if $values.disruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "hufu.metadata" $it | nindent 2 }}
spec:
  maxUnavailable: {{ $values.disruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "hufu.selector" $it | nindent 6 }}
{{- end }}
{{- end }}
