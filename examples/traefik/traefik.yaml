# Run `traefik` in this folder. The routes are in hufu.yaml.
global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  web:
    address: 127.0.0.1:8080
    http:
      # Lets hufu.yaml see a path as it was sent, and refuse it. Otherwise Traefik would remove "..", "." and "//".
      # This holds for every router on the entry point, so give other sites an entry point of their own.
      sanitizePath: false

  # Only Traefik itself calls this entry point, so keep it on loopback. See the router "check" in hufu.yaml.
  check:
    address: 127.0.0.1:8081
    # Hands the user's IP address on to the gateway, and does not add the loopback address to it.
    forwardedHeaders:
      trustedIPs: [127.0.0.1]
      notAppendXForwardedFor: true

providers:
  file:
    filename: hufu.yaml

# Do not add headers to the access log. A WebSocket's token is in Sec-WebSocket-Protocol.
accessLog: {}
