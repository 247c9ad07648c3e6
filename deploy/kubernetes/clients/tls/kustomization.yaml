# A client's side of components/tls.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |
      apiVersion: v1
      kind: Pod
      metadata:
        name: torte-client
        namespace: torte
      spec:
        containers:
          - name: client
            env:
              - { name: TORTE_TLS_CA, value: /etc/torte/client/ca.crt }
              - { name: TORTE_TLS_SERVER_NAME, value: torte }
