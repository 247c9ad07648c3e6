# What an application's pod needs, in any namespace that has a copy of the Secret torte-client.
#
#   kubectl -n torte exec torte-client -- torte status
apiVersion: v1
kind: Pod
metadata:
  name: torte-client
  namespace: torte
  labels:
    # The network policy admits it by this.
    torte/client: 'true'
spec:
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    runAsGroup: 1000
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: client
      image: torte:0.1.0
      command: [tini, --, sleep, infinity]
      env:
        - name: TORTE_MASTER
          value: torte-master-0.torte-master.torte.svc:7400,torte-master-1.torte-master.torte.svc:7400,torte-master-2.torte-master.torte.svc:7400
        - { name: TORTE_TOKEN_FILE, value: /etc/torte/client/token }
        # Pass it to connect() as host, so that puts and gets prefer this node's provider.
        - name: NODE_NAME
          valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
      resources:
        requests: { cpu: 100m, memory: 512Mi }
        limits: { memory: 512Mi }
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: token, mountPath: /etc/torte/client, readOnly: true }
  volumes:
    - { name: token, secret: { secretName: torte-client } }
