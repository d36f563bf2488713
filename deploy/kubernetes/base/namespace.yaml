apiVersion: v1
kind: Namespace
metadata:
  name: feederwise
  labels:
    pod-security.kubernetes.io/enforce: restricted
