# Every site. To add one, copy a folder under sites/, and change its namespace, its host and its site file.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - sites/depot
  - sites/garage
images:
  - {name: feederwise, newName: registry.example.org/feederwise, newTag: 0.1.0}
