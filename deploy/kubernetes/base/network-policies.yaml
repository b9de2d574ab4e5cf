# Whoever reaches these ports from a private address is trusted to report a client's address, so few may.
# A namespace is let in by its label: hufu/ingress, hufu/client or hufu/monitoring, set to "true".
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hufu-server
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: hufu
      app.kubernetes.io/component: server
  # Egress stays open, because only an overlay knows where the stores are.
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: hufu
              app.kubernetes.io/component: gateway
        - namespaceSelector:
            matchLabels: { hufu/client: "true" }
      ports: [{ port: 50051 }]
    - from:
        - namespaceSelector:
            matchLabels: { hufu/monitoring: "true" }
      ports: [{ port: 9464 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hufu-gateway
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: hufu
      app.kubernetes.io/component: gateway
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { hufu/ingress: "true" }
        - namespaceSelector:
            matchLabels: { hufu/client: "true" }
      ports: [{ port: 3000 }]
    - from:
        - namespaceSelector:
            matchLabels: { hufu/monitoring: "true" }
      ports: [{ port: 9465 }]
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: hufu
              app.kubernetes.io/component: server
      ports: [{ port: 50051 }]
    # DNS, wherever the cluster runs it.
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
