apiVersion: apps/v1
kind: Deployment
metadata:
  name: hufu-gateway
  labels: &labels
    app.kubernetes.io/name: hufu
    app.kubernetes.io/component: gateway
spec:
  selector: { matchLabels: *labels }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  minReadySeconds: 10
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9465"
        prometheus.io/path: /metrics
    spec:
      # HUFU_SHUTDOWN_DELAY, then the requests in progress.
      terminationGracePeriodSeconds: 40
      # Service links would inject variables such as REDIS_PORT=tcp://…
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: *labels }
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: *labels }
      containers:
        - name: gateway
          image: hufu
          args: [gateway]
          # No Secret: the gateway only passes on the credentials of its callers.
          envFrom:
            - configMapRef: { name: hufu-gateway }
          ports:
            - { name: http, containerPort: 3000 }
            - { name: ops, containerPort: 9465 }
          # Not /readyz, which waits for a server: a restart would not bring one sooner.
          startupProbe:
            httpGet: { port: ops, path: /healthz }
            periodSeconds: 2
            failureThreshold: 30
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
          resources:
            requests: { cpu: 500m, memory: 192Mi }
            limits: { memory: 512Mi }
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: hufu-gateway
  labels: &labels
    app.kubernetes.io/name: hufu
    app.kubernetes.io/component: gateway
spec:
  selector: *labels
  ports:
    - { name: http, port: 80, targetPort: http }
