# docs/kubernetes.md is the guide. A name that the chart does not know is an error.

image:
  repository: hufu
  # By default, the chart's own version. To pin a digest, add @sha256:… to the tag.
  tag: ""
  pullPolicy: IfNotPresent
  # The names of Secrets.
  pullSecrets: []

# Also runs one Postgres and one Redis, with no replicas or backups, and serves the test page. Not for production.
# They take the place of any store in existingSecret. Their passwords are generated, so this does not suit Argo CD.
tryOut: false
tryOutImages:
  postgres: postgres:17
  redis: redis:7

# Your Secret with DATABASE_URL, REDIS_URL and any other secret setting. Each key becomes a variable of the server.
existingSecret: ""

# Makes JWT_SECRET, HUFU_ENCRYPTION_KEY and an API key at the first install, in the Secret <name>-keys. Upgrades and
# `helm uninstall` leave that Secret as it is. A key in existingSecret takes the place of the generated one.
# Turn this off with Argo CD or `helm template --skip-tests`, which cannot read what was generated before.
generateKeys: true
# An upgrade that finds no generated Secret fails. Set this once if new keys are what you want.
allowNewKeys: false

# If this ConfigMap exists, it is mounted at /etc/hufu/ca, for the sslrootcert of DATABASE_URL.
caConfigMap: hufu-ca

# The names of the objects start with this. By default, it is the release's name, with -hufu added unless it has "hufu".
fullnameOverride: ""

# `server`, `gateway` and `migration` each also take these, which go into the pod as they are: podAnnotations,
# podLabels, nodeSelector, tolerations, affinity, priorityClassName, serviceAccountName, volumes, volumeMounts and env.

server:
  # Any setting of docs/settings.md but the ports. Those marked † belong in existingSecret, or in a file (NAME_FILE).
  settings:
    # A new server waits this long for the migration. Its startup probe allows 6 minutes.
    HUFU_STARTUP_TIMEOUT: 5m
    HUFU_SHUTDOWN_DELAY: 10s
    # gRPC clients find a new pod only when one of their connections ends.
    GRPC_MAX_CONNECTION_AGE: 1m
    # Losing Redis signs nobody out. Turn it off to use HUFU_REDIS_LEGACY_KEYS.
    HUFU_DURABLE_SESSIONS: true
  # With autoscaling, this is the smallest number.
  replicas: 2
  # It needs metrics-server.
  autoscaling:
    enabled: true
    # With the pod that a rollout adds, 6 servers fit Postgres' default of 100 connections.
    maxReplicas: 6
    cpuUtilization: 80
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  # The CPU request is 500m, or 100m with tryOut. Set no CPU limit: a password hash would use it up and stall Verify.
  resources:
    requests: { memory: 256Mi }
    limits: { memory: 768Mi }
  # At least HUFU_SHUTDOWN_DELAY plus 20.
  terminationGracePeriodSeconds: 40

gateway:
  settings:
    HUFU_SHUTDOWN_DELAY: 10s
    # Otherwise every client is throttled as the ingress controller. Narrow it to the range of that controller.
    HUFU_TRUST_PROXY: uniquelocal
  replicas: 2
  autoscaling:
    enabled: true
    maxReplicas: 10
    cpuUtilization: 80
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  resources:
    requests: { memory: 192Mi }
    limits: { memory: 512Mi }
  terminationGracePeriodSeconds: 40

# A Job runs `hufu migrate` at every install, upgrade and rollback.
migration:
  # A Secret with another DATABASE_URL, which only the Job gets. It must lead to the servers' database and schema.
  existingSecret: ""
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 256Mi }

# This and httpRoute expose only REST.
ingress:
  enabled: false
  host: ""
  # By default, the cluster's default class.
  className: ""
  # Your Secret with the certificate. Leave it empty only if TLS ends in front of the ingress controller.
  tlsSecret: hufu-ingress-tls
  annotations: {}

httpRoute:
  enabled: false
  hostnames: []
  # Each needs a name, and the sectionName of an HTTPS listener. Without that, passwords could arrive unencrypted.
  parentRefs: []

# Lets in only the namespaces with the label hufu/ingress, hufu/client or hufu/monitoring set to "true".
networkPolicy:
  enabled: true
  # More peers that may reach REST or gRPC, such as the ipBlock of a load balancer.
  restFrom: []
  grpcFrom: []

# A PodMonitor and a PrometheusRule, for Prometheus Operator.
prometheus:
  enabled: false
  # Those by which your Prometheus selects them.
  labels: {}
