# TLS for gRPC, the HTTP pages and Redis; etcd always has it. The Secret torte-tls holds one
# certificate for the names torte and torte-redis, under the keys that cert-manager uses.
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
                env:
                  - { name: TORTE_TLS_CERT, value: /etc/torte/tls/tls.crt }
                  - { name: TORTE_TLS_KEY, value: /etc/torte/tls/tls.key }
                  - { name: TORTE_TLS_CA, value: /etc/torte/tls/ca.crt }
                  - { name: TORTE_TLS_SERVER_NAME, value: torte }
                  - { name: TORTE_REDIS_CA, value: /etc/torte/tls/ca.crt }
                  - { name: TORTE_REDIS, value: 'rediss://torte-redis:6379' }
                startupProbe: { httpGet: { scheme: HTTPS } }
                livenessProbe: { httpGet: { scheme: HTTPS } }
                readinessProbe: { httpGet: { scheme: HTTPS } }
                volumeMounts:
                  - { name: tls, mountPath: /etc/torte/tls, readOnly: true }
            volumes:
              - { name: tls, secret: { secretName: torte-tls } }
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
                env:
                  - { name: TORTE_TLS_CERT, value: /etc/torte/tls/tls.crt }
                  - { name: TORTE_TLS_KEY, value: /etc/torte/tls/tls.key }
                  - { name: TORTE_TLS_CA, value: /etc/torte/tls/ca.crt }
                  - { name: TORTE_TLS_SERVER_NAME, value: torte }
                  - { name: TORTE_REDIS_CA, value: /etc/torte/tls/ca.crt }
                startupProbe: { httpGet: { scheme: HTTPS } }
                livenessProbe: { httpGet: { scheme: HTTPS } }
                readinessProbe: { httpGet: { scheme: HTTPS } }
                volumeMounts:
                  - { name: tls, mountPath: /etc/torte/tls, readOnly: true }
            volumes:
              - { name: tls, secret: { secretName: torte-tls } }
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: torte-redis
      spec:
        template:
          spec:
            containers:
              - name: redis
                volumeMounts:
                  - { name: tls, mountPath: /etc/redis/tls, readOnly: true }
            volumes:
              - { name: tls, secret: { secretName: torte-tls } }
  - target: { kind: Deployment, name: torte-redis }
    patch: |
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --port }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: '0' }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-port }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: '6379' }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-auth-clients }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: 'no' }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-cert-file }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: /etc/redis/tls/tls.crt }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-key-file }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: /etc/redis/tls/tls.key }
