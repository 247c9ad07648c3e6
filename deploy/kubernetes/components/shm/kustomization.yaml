# Puts each provider's socket in /run/torte on its node. A client that mounts that directory
# (clients/shm) is handed the memory through the socket, so neither needs hostIPC or /dev/shm.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  # No stricter level allows a hostPath.
  - patch: |
      apiVersion: v1
      kind: Namespace
      metadata:
        name: torte
        labels:
          pod-security.kubernetes.io/enforce: privileged
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: torte-provider
      spec:
        template:
          spec:
            initContainers:
              # The kubelet makes the directory as root, and fsGroup does not apply to it.
              - name: own-sockets
                image: torte:0.1.0
                command: [chown, '10001:10001', /run/torte]
                resources:
                  requests: { cpu: 10m, memory: 32Mi }
                  limits: { memory: 32Mi }
                securityContext:
                  runAsNonRoot: false
                  runAsUser: 0
                  allowPrivilegeEscalation: false
                  readOnlyRootFilesystem: true
                  capabilities: { drop: [ALL], add: [CHOWN] }
                volumeMounts:
                  - { name: sockets, mountPath: /run/torte }
            containers:
              - name: provider
                env:
                  - name: SOCKET_POD
                    valueFrom: { fieldRef: { fieldPath: metadata.name } }
                  - name: SOCKET_NAMESPACE
                    valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
                  - { name: TORTE_SHM_SOCKET, value: /run/torte/$(SOCKET_NAMESPACE).$(SOCKET_POD) }
                volumeMounts:
                  - { name: sockets, mountPath: /run/torte }
            volumes:
              - { name: sockets, hostPath: { path: /run/torte, type: DirectoryOrCreate } }
