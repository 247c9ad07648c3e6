# Flushes to a volume that every node can mount, in place of S3.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - claim.yaml
patches:
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: torte-master
      spec:
        template:
          spec:
            containers:
              - name: master
                envFrom: null
                env:
                  - { name: TORTE_BACKING, value: /var/lib/torte-backing/objects }
                volumeMounts:
                  - { name: backing, mountPath: /var/lib/torte-backing }
            volumes:
              - { name: backing, persistentVolumeClaim: { claimName: torte-backing } }
  - patch: |
      apiVersion: apps/v1
      kind: StatefulSet
      metadata:
        name: torte-provider
      spec:
        template:
          spec:
            containers:
              - name: provider
                envFrom: null
                volumeMounts:
                  - { name: backing, mountPath: /var/lib/torte-backing }
            volumes:
              - { name: backing, persistentVolumeClaim: { claimName: torte-backing } }
  - patch: |
      $patch: delete
      apiVersion: networking.k8s.io/v1
      kind: NetworkPolicy
      metadata:
        name: torte-s3
