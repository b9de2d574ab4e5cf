# The base with one Postgres and one Redis, neither replicated nor backed up. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: hufu

resources:
  - namespace.yaml
  - ../base
  - postgres.yaml
  - redis.yaml
  - network-policy.yaml

configMapGenerator:
  - name: hufu-gateway
    behavior: merge
    literals:
      - HUFU_TEST_PAGE=true

# Small enough for a cluster on a laptop.
patches:
  - target: { kind: Deployment }
    patch: |-
      - { op: replace, path: /spec/template/spec/containers/0/resources/requests/cpu, value: 100m }
  - target: { kind: HorizontalPodAutoscaler }
    patch: |-
      - { op: replace, path: /spec/maxReplicas, value: 3 }
