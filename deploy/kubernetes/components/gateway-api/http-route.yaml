# Patch the host name and the Gateway. Only REST is exposed.
# The NetworkPolicy admits the Gateway's proxy pods only if their namespace has the label hufu/ingress=true.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: hufu
spec:
  parentRefs:
    # Without a sectionName, the route would also accept passwords on the Gateway's plain HTTP listener.
    - { name: public, namespace: gateway, sectionName: https }
  hostnames: [auth.example.com]
  rules:
    - matches:
        - path: { type: PathPrefix, value: / }
      backendRefs:
        - { name: hufu-gateway, port: 80 }
