# Gives the migration Job the DATABASE_URL of the Secret `hufu-migrate`, which no server reads. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

patches:
  - patch: |-
      apiVersion: batch/v1
      kind: Job
      metadata: { name: hufu-migrate }
      spec:
        template:
          spec:
            containers:
              - name: migrate
                env:
                  - name: DATABASE_URL
                    valueFrom:
                      secretKeyRef: { name: hufu-migrate, key: DATABASE_URL }
