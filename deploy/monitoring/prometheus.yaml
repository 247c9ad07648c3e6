# Scrapes every Master and provider, ready or not. The alerts and the dashboard go by the job names
# and the namespace and pod labels that this gives.
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: torte
    scrape_interval: 15s
    # From the Secret torte-monitor. With TLS, add:
    #   scheme: https
    #   tls_config: { ca_file: /etc/torte/monitor/ca.crt, server_name: torte }
    authorization: { credentials_file: /etc/torte/monitor/token }
    kubernetes_sd_configs:
      - role: pod
        namespaces: { names: [torte] }
    relabel_configs:
      - source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
        regex: torte-(master|provider);http
        action: keep
      - { source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_name], target_label: job }
      - { source_labels: [__meta_kubernetes_namespace], target_label: namespace }
      - { source_labels: [__meta_kubernetes_pod_name], target_label: pod }
      # A pod's address changes with each restart.
      - { source_labels: [__meta_kubernetes_pod_name], target_label: instance }
