# Many feeds, shared by several pods. See docs/feeds.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../kubernetes
patches:
  - path: config.yaml
  - path: cronjob.yaml
