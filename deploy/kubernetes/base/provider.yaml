# One provider to a node. Its name is its pod's, so it finds its SSD segment again after a restart.
apiVersion: v1
kind: Service
metadata:
  name: torte-provider
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: torte-provider }
  ports:
    - { name: http, port: 7480 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: torte-provider
spec:
  serviceName: torte-provider
  replicas: 3
  podManagementPolicy: Parallel
  # Gives repair a moment between one restart and the next.
  minReadySeconds: 30
  selector:
    matchLabels: { app.kubernetes.io/name: torte-provider }
  template:
    metadata:
      labels: { app.kubernetes.io/name: torte-provider }
    spec:
      # TORTE_DRAIN_TIMEOUT, and time to close. SIGTERM starts the drain, so no hook is needed.
      terminationGracePeriodSeconds: 150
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
                matchLabels: { app.kubernetes.io/name: torte-provider }
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: torte-provider }
      containers:
        - name: provider
          image: torte:0.1.0
          args: [provider]
          envFrom:
            - secretRef: { name: torte-backing }
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
            - name: NODE_NAME
              valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
            - { name: TORTE_NAME, value: $(POD_NAME) }
            - { name: TORTE_HOST, value: $(NODE_NAME) }
            - name: TORTE_MASTER
              value: torte-master-0.torte-master:7400,torte-master-1.torte-master:7400,torte-master-2.torte-master:7400
            - { name: TORTE_LISTEN, value: '0.0.0.0:7401' }
            - { name: TORTE_DATA_LISTEN, value: '0.0.0.0:7402' }
            - { name: TORTE_HTTP, value: '0.0.0.0:7480' }
            # Not its DNS name, which may give the last pod's address for a while.
            - { name: TORTE_ADVERTISE, value: $(POD_IP) }
            - { name: TORTE_DIR, value: /var/lib/torte/provider }
            - { name: TORTE_MEMORY, value: 4GiB }
            - { name: TORTE_DISK, value: '/var/lib/torte/ssd:90GiB' }
            - { name: TORTE_DRAIN_TIMEOUT, value: 2m }
            - { name: TORTE_TOKEN_FILE, value: /etc/torte/tokens/tokens }
          ports:
            - { name: grpc, containerPort: 7401 }
            - { name: data, containerPort: 7402 }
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
          # TORTE_MEMORY, and 1 GiB for the process. A limit on CPU would stall transfers.
          resources:
            requests: { cpu: '1', memory: 5Gi }
            limits: { memory: 5Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/torte }
            - { name: tokens, mountPath: /etc/torte/tokens, readOnly: true }
      volumes:
        - { name: tokens, secret: { secretName: torte-provider } }
  # TORTE_DISK, and a tenth for the file system.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 100Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: torte-provider
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: torte-provider }
