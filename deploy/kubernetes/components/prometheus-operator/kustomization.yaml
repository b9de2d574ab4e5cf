# For Prometheus Operator, which ignores the pods' prometheus.io annotations. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - pod-monitor.yaml
  - prometheus-rule.yaml
