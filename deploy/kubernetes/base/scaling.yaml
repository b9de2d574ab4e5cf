# The Deployments name no number of replicas, so that applying them does not undo the autoscaler's.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: hufu-server
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: hufu-server }
  minReplicas: 2
  # With the pod that a rollout adds, these fit Postgres' default of 100 connections.
  maxReplicas: 6
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 80 }
  behavior:
    scaleDown:
      policies:
        - { type: Pods, value: 1, periodSeconds: 60 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hufu-server
spec:
  maxUnavailable: 1
  # Pods that are unready through no fault of their own must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: hufu
      app.kubernetes.io/component: server
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: hufu-gateway
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: hufu-gateway }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 80 }
  behavior:
    scaleDown:
      policies:
        - { type: Pods, value: 1, periodSeconds: 60 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hufu-gateway
spec:
  maxUnavailable: 1
  # Pods that are unready through no fault of their own must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: hufu
      app.kubernetes.io/component: gateway
