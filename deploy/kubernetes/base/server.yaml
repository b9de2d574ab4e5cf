apiVersion: apps/v1
kind: Deployment
metadata:
  name: hufu-server
  labels: &labels
    app.kubernetes.io/name: hufu
    app.kubernetes.io/component: server
spec:
  selector: { matchLabels: *labels }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  # Cluster DNS commonly caches for 30 s. A new pod must be in its answers before an old one sends clients to look.
  minReadySeconds: 30
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
        prometheus.io/path: /metrics
    spec:
      # HUFU_SHUTDOWN_DELAY, then the calls in progress, then the audit log's last entries.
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
        - name: server
          image: hufu
          args: [serve]
          envFrom:
            - configMapRef: { name: hufu-server }
            - secretRef: { name: hufu }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: ops, containerPort: 9464 }
          # Outlasts HUFU_STARTUP_TIMEOUT, so that a server that cannot start exits by itself and says why.
          startupProbe:
            httpGet: { port: ops, path: /readyz }
            periodSeconds: 2
            failureThreshold: 180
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
          # No CPU limit: a password hash would use up the quota and stall every Verify beside it.
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 768Mi }
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: ca, mountPath: /etc/hufu/ca, readOnly: true }
      volumes:
        # For the sslrootcert of DATABASE_URL.
        - name: ca
          configMap: { name: hufu-ca, optional: true }
---
apiVersion: v1
kind: Service
metadata:
  name: hufu-server
  labels: &labels
    app.kubernetes.io/name: hufu
    app.kubernetes.io/component: server
spec:
  # Headless: behind one virtual address, all of a client's calls would share a connection, and so a pod.
  clusterIP: None
  selector: *labels
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
