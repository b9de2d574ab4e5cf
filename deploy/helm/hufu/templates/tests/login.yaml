{{- /* Only a gateway, a server and both stores together can tell that a user does not exist. This needs no key. */}}
{{- define "hufu.test" -}}
settings: { GATEWAY: http://{{ include "hufu.name" . }}-gateway }
pod: { restartPolicy: Never }
container:
  command:
    - node
    - --input-type=module
    - --eval
    - |
      const response = await fetch(process.env.GATEWAY + '/api/auth/login', {
        method: 'POST',
        headers: { 'Content-Type': 'application/json' },
        body: JSON.stringify({ userName: 'helm-test-' + Date.now(), password: crypto.randomUUID() }),
        signal: AbortSignal.timeout(10000),
      });
      const { reason } = await response.json();
      console.log('A login by an unknown user was answered with', response.status, reason);
      process.exitCode = reason === 'CREDENTIALS_INVALID' ? 0 : 1;
{{- end }}

{{- $values := pick .Values.migration "nodeSelector" "tolerations" "affinity" "podLabels" "podAnnotations" "resources" }}
{{- $pod := include "hufu.pod" (list . "test" $values) | fromYaml }}
{{- $own := dict "name" (print (include "hufu.name" .) "-test") "namespace" .Release.Namespace "annotations" (dict "helm.sh/hook" "test") -}}
apiVersion: v1
kind: Pod
{{ merge $pod (dict "metadata" $own) | toYaml }}
