# A client's side of components/shm.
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
        affinity:
          podAffinity:
            preferredDuringSchedulingIgnoredDuringExecution:
              - weight: 100
                podAffinityTerm:
                  topologyKey: kubernetes.io/hostname
                  namespaces: [torte]
                  labelSelector:
                    matchLabels: { app.kubernetes.io/name: torte-provider }
        containers:
          - name: client
            volumeMounts:
              # At the same path as in the provider.
              - { name: sockets, mountPath: /run/torte, readOnly: true }
        volumes:
          - { name: sockets, hostPath: { path: /run/torte, type: DirectoryOrCreate } }
