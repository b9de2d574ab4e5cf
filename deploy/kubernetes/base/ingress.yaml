# Patch the host, and add an ingressClassName unless the cluster has a default. Only REST is exposed.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: hufu
spec:
  tls:
    - hosts: [auth.example.com]
      secretName: hufu-ingress-tls
  rules:
    - host: auth.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: hufu-gateway
                port: { name: http }
