apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - volume.yaml
  - config.yaml
  - secret.yaml
  - cronjob.yaml
  - worker.yaml
  # For the HTTP API and the page:
  # - http.yaml
images:
  # Set newName to where you have pushed the image built from deploy/Dockerfile.
  - name: sweeper
    newName: sweeper
    newTag: 0.1.0
