# A pool with no backing store, and so no Redis. List it after the other components.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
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
                  - { name: TORTE_REDIS, $patch: delete }
                  - { name: TORTE_REDIS_CA, $patch: delete }
                  - { name: TORTE_REDIS_PASSWORD_FILE, $patch: delete }
                volumeMounts:
                  - { mountPath: /etc/torte/redis, $patch: delete }
            volumes:
              - { name: redis, $patch: delete }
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
  - patch: |
      $patch: delete
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: torte-redis
  - patch: |
      $patch: delete
      apiVersion: v1
      kind: Service
      metadata:
        name: torte-redis
  - patch: |
      $patch: delete
      apiVersion: networking.k8s.io/v1
      kind: NetworkPolicy
      metadata:
        name: torte-redis
  - patch: |
      $patch: delete
      apiVersion: networking.k8s.io/v1
      kind: NetworkPolicy
      metadata:
        name: torte-s3
