# A PodMonitor, because no Service exposes the metrics port.
# The NetworkPolicies admit Prometheus only if its namespace has the label hufu/monitoring=true.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: hufu
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: hufu
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [server, gateway] }
  podMetricsEndpoints:
    - port: ops
      path: /metrics
      relabelings:
        # The alerts and the dashboard show `instance`. A pod's name says more than its address.
        - { action: replace, sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance }
