apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: torte-backing
  namespace: torte
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 500Gi }
