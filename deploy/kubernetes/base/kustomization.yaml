# Needs the Secrets of deploy/make-secrets, and one named torte-backing. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: torte
resources:
  - namespace.yaml
  - etcd.yaml
  - redis.yaml
  - master.yaml
  - provider.yaml
  - network-policy.yaml
