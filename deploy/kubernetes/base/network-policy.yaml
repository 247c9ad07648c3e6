# Nothing passes but what is named here. A client is a pod in any namespace with the label
# torte/client=true. Kubernetes always lets a node probe its own pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: torte-default-deny
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: kube-system } }
      ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: torte-master
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
        - namespaceSelector: {}
          podSelector: { matchLabels: { torte/client: 'true' } }
      ports: [{ port: 7400 }]
    - from:
        - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }
      ports: [{ port: 7480 }]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
      ports: [{ port: 7400 }]
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
      ports: [{ port: 7401 }]
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-etcd } }
      ports: [{ port: 2379 }]
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-redis } }
      ports: [{ port: 6379 }]
    # A client that lends memory listens on ports of its own choosing.
    - to:
        - namespaceSelector: {}
          podSelector: { matchLabels: { torte/client: 'true' } }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: torte-provider
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
      ports: [{ port: 7401 }]
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
        - namespaceSelector: {}
          podSelector: { matchLabels: { torte/client: 'true' } }
      ports: [{ port: 7402 }]
    - from:
        - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }
      ports: [{ port: 7480 }]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
      ports: [{ port: 7400 }]
    # Providers copy between themselves, and each tries its own and two others' data ports.
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
      ports: [{ port: 7402 }]
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-redis } }
      ports: [{ port: 6379 }]
    - to:
        - namespaceSelector: {}
          podSelector: { matchLabels: { torte/client: 'true' } }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: torte-etcd
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: torte-etcd } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
      ports: [{ port: 2379 }]
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-etcd } }
      ports: [{ port: 2380 }]
    - from:
        - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }
      ports: [{ port: 2381 }]
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-etcd } }
      ports: [{ port: 2380 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: torte-redis
spec:
  podSelector: { matchLabels: { app.kubernetes.io/name: torte-redis } }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
      ports: [{ port: 6379 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: torte-client
spec:
  # For clients in this namespace, to which the default applies too.
  podSelector: { matchLabels: { torte/client: 'true' } }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
        - namespaceSelector: {}
          podSelector: { matchLabels: { torte/client: 'true' } }
  egress:
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-master } }
      ports: [{ port: 7400 }]
    - to:
        - podSelector: { matchLabels: { app.kubernetes.io/name: torte-provider } }
      ports: [{ port: 7402 }]
    - to:
        - namespaceSelector: {}
          podSelector: { matchLabels: { torte/client: 'true' } }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: torte-s3
spec:
  # Narrow this to your store's addresses and port.
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/name, operator: In, values: [torte-master, torte-provider] }
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: { cidr: 0.0.0.0/0, except: [169.254.0.0/16] }
      ports: [{ port: 443 }]
