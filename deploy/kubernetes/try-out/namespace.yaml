apiVersion: v1
kind: Namespace
metadata:
  name: hufu
  labels:
    pod-security.kubernetes.io/enforce: restricted
