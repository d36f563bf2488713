apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: feederwise-garage
resources: [../../base]
labels:
  - pairs: {site: garage}
    includeSelectors: true
configMapGenerator:
  - {name: site, files: [site.yaml]}
patches:
  - target: {kind: Ingress}
    patch: |
      - {op: replace, path: /spec/rules/0/host, value: garage.chargers.example.org}
      - {op: replace, path: /spec/tls/0/hosts/0, value: garage.chargers.example.org}
