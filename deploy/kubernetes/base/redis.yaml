# The flush queue. The journal says what is dirty, so Redis needs no disk, no replica and no
# disruption budget: its loss only delays flushes.
apiVersion: v1
kind: Service
metadata:
  name: torte-redis
spec:
  selector: { app.kubernetes.io/name: torte-redis }
  ports:
    - { name: redis, port: 6379 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: torte-redis
spec:
  replicas: 1
  # Two at once would be two queues.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: torte-redis }
  template:
    metadata:
      labels: { app.kubernetes.io/name: torte-redis }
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
      containers:
        - name: redis
          image: redis:7.2-bookworm
          command: [redis-server, /etc/redis/secret/password.conf]
          args: [--save, '', --maxmemory, 256mb, --maxmemory-policy, noeviction]
          ports:
            - { name: redis, containerPort: 6379 }
          startupProbe:
            tcpSocket: { port: redis }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            tcpSocket: { port: redis }
          readinessProbe:
            tcpSocket: { port: redis }
          resources:
            requests: { cpu: 100m, memory: 512Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: password, mountPath: /etc/redis/secret, readOnly: true }
      volumes:
        - { name: password, secret: { secretName: torte-redis } }
