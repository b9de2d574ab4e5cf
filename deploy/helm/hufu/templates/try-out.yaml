{{- define "hufu.postgres" -}}
env:
  - { name: POSTGRES_USER, value: hufu }
  - name: POSTGRES_PASSWORD
    valueFrom:
      secretKeyRef: { name: {{ include "hufu.name" . }}-stores, key: POSTGRES_PASSWORD }
  # Postgres must own its folder, and root owns the top of a volume.
  - { name: PGDATA, value: /var/lib/postgresql/data/pgdata }
readinessProbe:
  exec:
    command: [pg_isready, --host=127.0.0.1, --username=hufu]
  periodSeconds: 5
resources:
  requests: { cpu: 100m, memory: 256Mi }
  limits: { memory: 1Gi }
volumeMounts:
  - { name: data, mountPath: /var/lib/postgresql/data }
  - { name: sockets, mountPath: /var/run/postgresql }
  - { name: tmp, mountPath: /tmp }
{{- end }}

{{- define "hufu.redis" -}}
args: [redis-server, --appendonly, "yes", --maxmemory, 128mb, --maxmemory-policy, noeviction, --requirepass, $(REDISCLI_AUTH)]
env:
  - name: REDISCLI_AUTH
    valueFrom:
      secretKeyRef: { name: {{ include "hufu.name" . }}-stores, key: REDIS_PASSWORD }
readinessProbe:
  exec:
    command: [redis-cli, -e, ping]
  periodSeconds: 5
resources:
  requests: { cpu: 100m, memory: 128Mi }
  limits: { memory: 320Mi }
volumeMounts:
  - { name: data, mountPath: /data }
{{- end }}

{{- if .Values.tryOut }}
{{- range $store, $port := dict "postgres" 5432 "redis" 6379 }}
{{- $it := list $ "store" $store }}
{{- $name := print (include "hufu.name" $) "-" $store }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "hufu.labels" $it | nindent 4 }}
spec:
  serviceName: {{ $name }}
  selector:
    matchLabels: {{- include "hufu.selector" $it | nindent 6 }}
  template:
    metadata:
      labels: {{- include "hufu.labels" $it | nindent 8 }}
    spec:
      {{- with include "hufu.pullSecrets" $ }}{{ nindent 6 . }}{{ end }}
      {{- /* 999 is the user of both official images. The last two lines go on with its securityContext. */}}
      {{- include "hufu.restrictedPod" 999 | nindent 6 }}
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: {{ $store }}
          image: {{ get $.Values.tryOutImages $store | quote }}
          ports:
            - { name: {{ $store }}, containerPort: {{ $port }} }
          {{- include (print "hufu." $store) $ | nindent 10 }}
          {{- include "hufu.restrictedContainer" $ | nindent 10 }}
      {{- if eq $store "postgres" }}
      volumes:
        - { name: sockets, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
      {{- end }}
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "hufu.labels" $it | nindent 4 }}
spec:
  # Not headless: cluster DNS would remember the address of a deleted pod, or that there was none, for 30 s.
  # There is no other pod to prefer, so Hufu need not wait for the readiness probe either.
  publishNotReadyAddresses: true
  selector: {{- include "hufu.selector" $it | nindent 4 }}
  ports:
    - { name: {{ $store }}, port: {{ $port }}, targetPort: {{ $store }} }
{{- end }}
{{- end }}
