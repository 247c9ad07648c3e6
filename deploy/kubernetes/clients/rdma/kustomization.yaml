# A client's side of components/rdma.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |
      apiVersion: v1
      kind: Pod
      metadata:
        name: torte-client
        namespace: torte
        annotations:
          k8s.v1.cni.cncf.io/networks: torte/torte-rdma
      spec:
        containers:
          - name: client
            resources:
              limits: { rdma/hca_shared_devices_a: 1 }
