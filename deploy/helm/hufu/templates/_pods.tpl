{{/* These two keep a pod to the Pod Security Standard `restricted`. The first takes the user's id. */}}
{{- define "hufu.restrictedPod" -}}
{{- /* Service links would inject variables such as REDIS_PORT=tcp://… */ -}}
enableServiceLinks: false
automountServiceAccountToken: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ . }}
  runAsGroup: {{ . }}
  seccompProfile: { type: RuntimeDefault }
{{- end }}

{{- define "hufu.restrictedContainer" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{- define "hufu.pullSecrets" -}}
{{- with .Values.image.pullSecrets -}}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}

{{/*
A pod of Hufu's image. It takes (list $ COMPONENT VALUES). VALUES are the user's for that pod, and the template
"hufu.COMPONENT" gives the rest: `settings` that the user may change, `env`, `annotations`, `readsCa`, and more fields
for the `pod` and its `container`.
*/}}
{{- define "hufu.pod" -}}
{{- $root := first . }}
{{- $component := index . 1 }}
{{- $values := index . 2 }}
{{- $own := include (print "hufu." $component) $root | fromYaml }}
{{- $image := $root.Values.image }}

{{- $env := $own.env | default list }}
{{- range $name, $value := mergeOverwrite ($own.settings | default dict) ($values.settings | default dict) }}
  {{- /* Helm reads 1000000 as a float, which toString would write as 1e+06. */}}
  {{- $env = append $env (dict "name" $name "value" (ternary $value (toJson $value) (kindIs "string" $value))) }}
{{- end }}

{{- $volumes := $values.volumes | default list }}
{{- $mounts := $values.volumeMounts | default list }}
{{- with and $own.readsCa $root.Values.caConfigMap }}
  {{- $volumes = append $volumes (dict "name" "ca" "configMap" (dict "name" . "optional" true)) }}
  {{- $mounts = append $mounts (dict "name" "ca" "mountPath" "/etc/hufu/ca" "readOnly" true) }}
{{- end }}

{{- $labels := include "hufu.labels" (list $root $component) | fromYaml }}
{{- $cpu := dict "requests" (dict "cpu" (ternary "100m" "500m" $root.Values.tryOut)) -}}

metadata:
  labels: {{- merge $labels ($values.podLabels | default dict) | toYaml | nindent 4 }}
  {{- with mergeOverwrite ($own.annotations | default dict) ($values.podAnnotations | default dict) }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- include "hufu.restrictedPod" 1000 | nindent 2 }}
  {{- with include "hufu.pullSecrets" $root }}{{ nindent 2 . }}{{ end }}
  {{- $given := pick $values "nodeSelector" "tolerations" "affinity" "priorityClassName" "serviceAccountName" "terminationGracePeriodSeconds" }}
  {{- merge $own.pod $given | toYaml | nindent 2 }}
  containers:
    - name: {{ $component }}
      image: {{ printf "%s:%s" $image.repository ($image.tag | default $root.Chart.AppVersion) | quote }}
      imagePullPolicy: {{ $image.pullPolicy }}
      {{- toYaml $own.container | nindent 6 }}
      env: {{- concat $env ($values.env | default list) | toYaml | nindent 8 }}
      resources: {{- mergeOverwrite $cpu ($values.resources | default dict) | toYaml | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      {{- include "hufu.restrictedContainer" . | nindent 6 }}
      {{- with $mounts }}
      volumeMounts: {{- toYaml . | nindent 8 }}
      {{- end }}
  {{- with $volumes }}
  volumes: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
