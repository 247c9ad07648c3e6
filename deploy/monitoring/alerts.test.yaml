# promtool test rules alerts.test.yaml
# Each cluster is well for ten minutes, and then is not.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: up{namespace="torte", job="torte-master", instance="a"}
        values: 1x9 0x39
      - series: torte_master_leader{namespace="torte", job="torte-master", instance="a"}
        values: 1x9 stale
      - series: up{namespace="torte", job="torte-master", instance="b"}
        values: 1x49
      - series: torte_master_leader{namespace="torte", job="torte-master", instance="b"}
        values: 0x49
    alert_rule_test:
      - { alertname: TorteNoLeader, eval_time: 10m }
      - alertname: TorteNoLeader
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: critical }
            exp_annotations:
              summary: No Master leads, so every operation waits or fails.
              remedy: Check that etcd has a quorum and room, then read the Masters' logs.

  - interval: 1m
    input_series:
      - series: up{namespace="torte", job="torte-master"}
        values: 1x9 stale
    alert_rule_test:
      - { alertname: TorteNotScraped, eval_time: 10m }
      - alertname: TorteNotScraped
        eval_time: 40m
        exp_alerts:
          - exp_labels: { job: torte-master, severity: critical }
            exp_annotations:
              summary: Prometheus knows of no Master, so no other alert can fire.
              remedy: Check that the Masters exist and are scraped under the job torte-master.

  - interval: 1m
    input_series:
      - series: up{namespace="torte", job="torte-provider", instance="a"}
        values: 1x9 0x39
    alert_rule_test:
      - { alertname: TorteServerDown, eval_time: 10m }
      - alertname: TorteServerDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, job: torte-provider, instance: a, severity: warning }
            exp_annotations:
              summary: a does not answer scrapes.
              remedy: Read its log. If it is running, check Prometheus's token and the network policy.

  - interval: 1m
    input_series:
      - series: up{namespace="torte", job="torte-master", instance="a"}
        values: 1x49
      - series: up{namespace="torte", job="torte-master", instance="b"}
        values: 1x49
      - series: torte_ready{namespace="torte", job="torte-master", instance="a"}
        values: 1x49
      - series: torte_ready{namespace="torte", job="torte-master", instance="b"}
        values: 1x9 0x39
    alert_rule_test:
      - { alertname: TorteNoStandby, eval_time: 10m }
      - alertname: TorteNoStandby
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: No standby is ready to take over.
              remedy: "Read the standbys' logs: they need etcd, and a snapshot from another Master."

  - interval: 1m
    input_series:
      - series: torte_master_terms_total{namespace="torte"}
        values: 1x9 2+1x39
    alert_rule_test:
      - { alertname: TorteLeaderFlapping, eval_time: 10m }
      - alertname: TorteLeaderFlapping
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: The leader keeps changing.
              remedy: Look for a slow etcd disk or a starved Master, or raise --election-lease.

  - interval: 1m
    input_series:
      - series: torte_journal_room{namespace="torte", room="plenty"}
        values: 1x9 0x39
      - series: torte_journal_room{namespace="torte", room="reserve"}
        values: 0x9 1x39
    alert_rule_test:
      - { alertname: TorteJournalFull, eval_time: 10m }
      - alertname: TorteJournalFull
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: critical }
            exp_annotations:
              summary: The journal has no room, so puts and deletes are refused.
              remedy: Free space in the Master's --dir, or raise etcd's quota.

  - interval: 1m
    input_series:
      - series: torte_provider_state{namespace="torte", provider="a", state="alive"}
        values: 1x9 stale
      - series: torte_provider_state{namespace="torte", provider="a", state="lost"}
        values: _x10 1x39
    alert_rule_test:
      - { alertname: TorteProviderLost, eval_time: 10m }
      - alertname: TorteProviderLost
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, provider: a, severity: warning }
            exp_annotations:
              summary: The Master does not hear from a.
              remedy: Bring it back. If it is gone for good, run torte drain NAME --force.

  - interval: 1m
    input_series:
      - series: torte_objects_unreadable{namespace="torte"}
        values: 0x9 3x39
    alert_rule_test:
      - { alertname: TorteObjectsUnreadable, eval_time: 10m }
      - alertname: TorteObjectsUnreadable
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: critical }
            exp_annotations:
              summary: Some objects have no copy that can be read.
              remedy: Bring back the providers that torte status shows as quiet or lost.

  - interval: 1m
    input_series:
      - series: torte_objects_under_replicated{namespace="torte"}
        values: 0x9 50x39
    alert_rule_test:
      - { alertname: TorteRepairStuck, eval_time: 10m }
      - alertname: TorteRepairStuck
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: Objects lack replicas, and the backlog is not shrinking.
              remedy: Add a provider or free space in the tier that is short, or raise --repair-rate.

  - interval: 1m
    input_series:
      - series: torte_used_bytes{namespace="torte", tier="dram"}
        values: 50x9 95x39
      - series: torte_capacity_bytes{namespace="torte", tier="dram"}
        values: 100x49
    alert_rule_test:
      - { alertname: TorteTierNearlyFull, eval_time: 10m }
      - alertname: TorteTierNearlyFull
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, tier: dram, severity: warning }
            exp_annotations:
              summary: The dram tier is over 90% full, and nothing is being evicted.
              remedy: Add a provider, delete objects, or make the pool a cache with --evict.

  - interval: 1m
    input_series:
      - series: torte_flushes_failing{namespace="torte"}
        values: 0x9 2x39
    alert_rule_test:
      - { alertname: TorteFlushesFailing, eval_time: 10m }
      - alertname: TorteFlushesFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: critical }
            exp_annotations:
              summary: Flushes fail, so dirty objects exist only in the pool.
              remedy: torte status shows the last error. Check the backing store and the providers' credentials.

  - interval: 1m
    input_series:
      - series: torte_objects_dirty{namespace="torte"}
        values: 0x9 9x39
      - series: torte_provider_flushes_total{namespace="torte", outcome="landed"}
        values: 7x49
    alert_rule_test:
      - { alertname: TorteFlushesStalled, eval_time: 10m }
      - alertname: TorteFlushesStalled
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: Objects are dirty, and no provider is flushing.
              remedy: Check that Redis is up and that providers reach it.

  - interval: 1m
    input_series:
      - series: torte_bad_blocks_total{namespace="torte"}
        values: 0x49
      - series: torte_checksum_failures_total{namespace="torte"}
        values: 0x9 1x39
    alert_rule_test:
      - { alertname: TorteChecksumFailures, eval_time: 10m }
      - alertname: TorteChecksumFailures
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: A copy has failed its checksum in the last hour.
              remedy: Find the provider in the Master's log, and check its memory and disk. Drain it if this recurs.

  - interval: 1m
    input_series:
      - series: torte_client_operations_total{namespace="torte", outcome="OK"}
        values: 0+100x49
      - series: torte_client_operations_total{namespace="torte", outcome="NOT_FOUND"}
        values: 0+900x49
      - series: torte_client_operations_total{namespace="torte", outcome="TIMEOUT"}
        values: 0x9 100+100x39
    alert_rule_test:
      - { alertname: TorteClientErrors, eval_time: 10m }
      - alertname: TorteClientErrors
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: Over 5% of clients' operations fail through no fault of theirs.
              remedy: See which outcome has risen on the dashboard, then run torte status.

  - interval: 1m
    input_series:
      - series: torte_refused_calls_total{namespace="torte", entry="grpc"}
        values: 0x9 60+60x39
    alert_rule_test:
      - { alertname: TorteCallsRefused, eval_time: 10m }
      - alertname: TorteCallsRefused
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: Calls keep being refused for their token or role.
              remedy: Look for a member that missed a rotation of tokens, or one that should not be there.

  - interval: 1m
    input_series:
      - series: torte_members_fallen_back{namespace="torte"}
        values: 0x9 1x39
    alert_rule_test:
      - { alertname: TorteTransportFallback, eval_time: 10m }
      - alertname: TorteTransportFallback
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, severity: warning }
            exp_annotations:
              summary: Some members have fallen back to a slower transport.
              remedy: torte status names them and the cause. Run torte doctor there.

  - interval: 1m
    input_series:
      - series: process_open_fds{namespace="torte", job="torte-master", instance="a"}
        values: 10x9 900x39
      - series: process_max_fds{namespace="torte", job="torte-master", instance="a"}
        values: 1024x49
    alert_rule_test:
      - { alertname: TorteDescriptorsLow, eval_time: 10m }
      - alertname: TorteDescriptorsLow
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, job: torte-master, instance: a, severity: warning }
            exp_annotations:
              summary: a has used over 80% of its file descriptors.
              remedy: Raise its limit on open files, or look for a client that leaks connections.

  # A cache is meant to be full.
  - interval: 1m
    input_series:
      - series: torte_used_bytes{namespace="torte", tier="dram"}
        values: 99x49
      - series: torte_capacity_bytes{namespace="torte", tier="dram"}
        values: 100x49
      - series: torte_cache_evictions_total{namespace="torte"}
        values: 0+5x49
    alert_rule_test:
      - { alertname: TorteTierNearlyFull, eval_time: 40m }

  # One Master alone has no standby to miss.
  - interval: 1m
    input_series:
      - series: up{namespace="torte", job="torte-master"}
        values: 1x49
      - series: torte_ready{namespace="torte", job="torte-master"}
        values: 1x49
    alert_rule_test:
      - { alertname: TorteNoStandby, eval_time: 40m }

  # A backlog that shrinks is being repaired.
  - interval: 1m
    input_series:
      - series: torte_objects_under_replicated{namespace="torte"}
        values: 900-10x49
    alert_rule_test:
      - { alertname: TorteRepairStuck, eval_time: 40m }

  # A busy cluster always has dirty objects.
  - interval: 1m
    input_series:
      - series: torte_objects_dirty{namespace="torte"}
        values: 9x49
      - series: torte_provider_flushes_total{namespace="torte", outcome="landed"}
        values: 0+9x49
    alert_rule_test:
      - { alertname: TorteFlushesStalled, eval_time: 40m }

  - interval: 1m
    input_series:
      - series: torte_provider_path_broken{namespace="torte", provider="a", path="clients"}
        values: 0x9 1x39
      - series: torte_provider_path_broken{namespace="torte", provider="a", path="providers"}
        values: 0x9 1x39
      - series: torte_provider_path_broken{namespace="torte", provider="a", path="master"}
        values: 0x9 1x39
      - series: torte_provider_path_broken{namespace="torte", provider="a", path="disk"}
        values: 0x9 1x39
      - series: torte_provider_path_broken{namespace="torte", provider="a", path="backing"}
        values: 0x9 1x39
      - series: torte_provider_path_broken{namespace="torte", provider="a", path="queue"}
        values: 0x9 1x39
      # Broken only for a moment.
      - series: torte_provider_path_broken{namespace="torte", provider="b", path="clients"}
        values: 0x36 1 0x11
    alert_rule_test:
      - { alertname: TorteProviderPathBroken, eval_time: 10m }
      - alertname: TorteProviderPathBroken
        eval_time: 40m
        exp_alerts:
          - exp_labels: { namespace: torte, provider: a, path: clients, severity: warning }
            exp_annotations:
              summary: The clients path of a is broken or very slow. torte status gives the cause.
              remedy: Check the network to its data port, or correct its --listen or --data-advertise.
          - exp_labels: { namespace: torte, provider: a, path: providers, severity: warning }
            exp_annotations:
              summary: The providers path of a is broken or very slow. torte status gives the cause.
              remedy: Check the network to its data port, or correct its --listen or --data-advertise.
          - exp_labels: { namespace: torte, provider: a, path: master, severity: warning }
            exp_annotations:
              summary: The master path of a is broken or very slow. torte status gives the cause.
              remedy: Let the Master reach its control port, or correct its --listen or --advertise.
          - exp_labels: { namespace: torte, provider: a, path: disk, severity: warning }
            exp_annotations:
              summary: The disk path of a is broken or very slow. torte status gives the cause.
              remedy: Check the disk's health and free space, or replace it after torte drain.
          - exp_labels: { namespace: torte, provider: a, path: backing, severity: warning }
            exp_annotations:
              summary: The backing path of a is broken or very slow. torte status gives the cause.
              remedy: Give its host the credentials, the route or the mount for the Master's --backing.
          - exp_labels: { namespace: torte, provider: a, path: queue, severity: warning }
            exp_annotations:
              summary: The queue path of a is broken or very slow. torte status gives the cause.
              remedy: Let its host reach and log in to the Master's --redis.
