# The election and the journal. Members and Masters prove themselves with certificates. The set of
# members is fixed: changing replicas alone does not change it.
apiVersion: v1
kind: Service
metadata:
  name: torte-etcd
spec:
  clusterIP: None
  # No member is ready until it has found the others.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: torte-etcd }
  ports:
    - { name: client, port: 2379 }
    - { name: peer, port: 2380 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: torte-etcd
spec:
  serviceName: torte-etcd
  replicas: 3
  podManagementPolicy: Parallel
  # Outlasts cached DNS answers, so that a rollout keeps the quorum.
  minReadySeconds: 30
  selector:
    matchLabels: { app.kubernetes.io/name: torte-etcd }
  template:
    metadata:
      labels: { app.kubernetes.io/name: torte-etcd }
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
                matchLabels: { app.kubernetes.io/name: torte-etcd }
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: torte-etcd }
      containers:
        - name: etcd
          image: gcr.io/etcd-development/etcd:v3.5.21
          command: [etcd]
          args:
            - --name=$(POD_NAME)
            - --data-dir=/var/lib/etcd/data
            - --logger=zap
            - --listen-client-urls=https://0.0.0.0:2379
            - --listen-peer-urls=https://0.0.0.0:2380
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --advertise-client-urls=https://$(POD_NAME).torte-etcd:2379
            - --initial-advertise-peer-urls=https://$(POD_NAME).torte-etcd:2380
            - --initial-cluster=torte-etcd-0=https://torte-etcd-0.torte-etcd:2380,torte-etcd-1=https://torte-etcd-1.torte-etcd:2380,torte-etcd-2=https://torte-etcd-2.torte-etcd:2380
            - --client-cert-auth
            - --trusted-ca-file=/etc/etcd/tls/ca.crt
            - --cert-file=/etc/etcd/tls/tls.crt
            - --key-file=/etc/etcd/tls/tls.key
            - --peer-client-cert-auth
            - --peer-trusted-ca-file=/etc/etcd/tls/ca.crt
            - --peer-cert-file=/etc/etcd/tls/tls.crt
            - --peer-key-file=/etc/etcd/tls/tls.key
            # Entries are kept in memory until a snapshot, and the journal's can be large.
            - --snapshot-count=10000
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
          ports:
            - { name: client, containerPort: 2379 }
            - { name: peer, containerPort: 2380 }
            - { name: metrics, containerPort: 2381 }
          # /health fails without a quorum, and a restart would not bring one back.
          startupProbe:
            tcpSocket: { port: metrics }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            tcpSocket: { port: metrics }
            periodSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /health, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/etcd }
            - { name: tls, mountPath: /etc/etcd/tls, readOnly: true }
      volumes:
        - { name: tls, secret: { secretName: torte-etcd } }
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
  name: torte-etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: torte-etcd }
