# Three Masters, of which one leads. Members are given all three names and follow the leader.
apiVersion: v1
kind: Service
metadata:
  name: torte-master
spec:
  clusterIP: None
  # A name that is missing is remembered as missing, which would delay a Master that has just won.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: torte-master }
  ports:
    - { name: grpc, port: 7400 }
    - { name: http, port: 7480 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: torte-master
spec:
  serviceName: torte-master
  replicas: 3
  podManagementPolicy: Parallel
  # Outlasts cached DNS answers, so that a rollout never leaves all three names stale.
  minReadySeconds: 30
  selector:
    matchLabels: { app.kubernetes.io/name: torte-master }
  template:
    metadata:
      labels: { app.kubernetes.io/name: torte-master }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: torte-master }
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: torte-master }
      containers:
        - name: master
          image: torte:0.1.0
          args: [master]
          envFrom:
            # TORTE_BACKING, and the AWS SDK's variables.
            - secretRef: { name: torte-backing }
          env:
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
            - { name: TORTE_LISTEN, value: '0.0.0.0:7400' }
            - { name: TORTE_HTTP, value: '0.0.0.0:7480' }
            - { name: TORTE_ADVERTISE, value: $(POD_IP) }
            - { name: TORTE_DIR, value: /var/lib/torte/master }
            - { name: TORTE_TOKEN_FILE, value: /etc/torte/tokens/tokens }
            - name: TORTE_ETCD
              value: https://torte-etcd-0.torte-etcd:2379,https://torte-etcd-1.torte-etcd:2379,https://torte-etcd-2.torte-etcd:2379
            - { name: TORTE_ETCD_CA, value: /etc/torte/etcd/ca.crt }
            - { name: TORTE_ETCD_CERT, value: /etc/torte/etcd/tls.crt }
            - { name: TORTE_ETCD_KEY, value: /etc/torte/etcd/tls.key }
            - { name: TORTE_REDIS, value: 'redis://torte-redis:6379' }
            - { name: TORTE_REDIS_PASSWORD_FILE, value: /etc/torte/redis/password }
            # Long enough for a provider's pod to be replaced without its SSD being rebuilt.
            - { name: TORTE_REPAIR_AFTER, value: 2m }
            # For commands that are run with kubectl exec.
            - name: TORTE_MASTER
              value: torte-master-0.torte-master:7400,torte-master-1.torte-master:7400,torte-master-2.torte-master:7400
          ports:
            - { name: grpc, containerPort: 7400 }
            - { name: http, containerPort: 7480 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            requests: { cpu: '1', memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/torte }
            - { name: tokens, mountPath: /etc/torte/tokens, readOnly: true }
            - { name: etcd, mountPath: /etc/torte/etcd, readOnly: true }
            - { name: redis, mountPath: /etc/torte/redis, readOnly: true }
      volumes:
        - { name: tokens, secret: { secretName: torte-master } }
        - { name: etcd, secret: { secretName: torte-etcd-client } }
        - { name: redis, secret: { secretName: torte-redis } }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: torte-master
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: torte-master }
