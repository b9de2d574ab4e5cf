apiVersion: batch/v1
kind: Job
metadata:
  name: hufu-migrate
  labels: &labels
    app.kubernetes.io/name: hufu
    app.kubernetes.io/component: migrate
spec:
  backoffLimit: 10
  # A Job cannot be changed, so it makes way for that of the next release.
  ttlSecondsAfterFinished: 300
  template:
    metadata:
      labels: *labels
    spec:
      restartPolicy: Never
      # Service links would inject variables such as REDIS_PORT=tcp://…
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: migrate
          image: hufu
          args: [migrate]
          env:
            - name: DATABASE_URL
              valueFrom:
                secretKeyRef: { name: hufu, key: DATABASE_URL }
            # Postgres may be starting too.
            - { name: HUFU_STARTUP_TIMEOUT, value: 5m }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 256Mi }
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
