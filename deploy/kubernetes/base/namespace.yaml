apiVersion: v1
kind: Namespace
metadata:
  name: torte
  labels:
    pod-security.kubernetes.io/enforce: restricted
