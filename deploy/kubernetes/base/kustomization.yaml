apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [namespace.yaml, controller.yaml, service.yaml, ingress.yaml]
labels:
  - pairs: {app.kubernetes.io/name: feederwise}
    includeSelectors: true
