# Gives providers an RDMA device and an address on its network. It needs:
#  - the RDMA shared device plugin, under the resource name below;
#  - Multus, with a NetworkAttachmentDefinition named torte-rdma in this namespace, since a RoCE
#    device is usable only through an interface in the pod;
#  - LimitMEMLOCK=infinity in the container runtime's unit. IPC_LOCK would not do: Kubernetes gives
#    added capabilities only to root.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: torte-provider
      spec:
        template:
          metadata:
            annotations:
              k8s.v1.cni.cncf.io/networks: torte-rdma
          spec:
            containers:
              - name: provider
                resources:
                  limits: { rdma/hca_shared_devices_a: 1 }
