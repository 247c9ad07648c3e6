# Each namespace is one cluster. The jobs are torte-master and torte-provider (prometheus.yaml).
groups:
  - name: torte
    rules:
      - alert: TorteNoLeader
        expr: max by (namespace) (torte_master_leader or 0 * up{job="torte-master"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No Master leads, so every operation waits or fails.
          remedy: Check that etcd has a quorum and room, then read the Masters' logs.

      - alert: TorteNotScraped
        expr: absent(up{job="torte-master"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Prometheus knows of no Master, so no other alert can fire.
          remedy: Check that the Masters exist and are scraped under the job torte-master.

      - alert: TorteServerDown
        expr: up{job=~"torte-(master|provider)"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes.'
          remedy: Read its log. If it is running, check Prometheus's token and the network policy.

      - alert: TorteNoStandby
        expr: |
          sum by (namespace) (torte_ready{job="torte-master"}) < 2
          and count by (namespace) (up{job="torte-master"}) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: No standby is ready to take over.
          remedy: "Read the standbys' logs: they need etcd, and a snapshot from another Master."

      - alert: TorteLeaderFlapping
        expr: sum by (namespace) (increase(torte_master_terms_total[30m])) > 4
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The leader keeps changing.
          remedy: Look for a slow etcd disk or a starved Master, or raise --election-lease.

      - alert: TorteJournalFull
        expr: max by (namespace) (torte_journal_room{room!="plenty"}) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The journal has no room, so puts and deletes are refused.
          remedy: Free space in the Master's --dir, or raise etcd's quota.

      - alert: TorteProviderLost
        expr: max by (namespace, provider) (torte_provider_state{state=~"quiet|lost"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The Master does not hear from {{ $labels.provider }}.
          remedy: Bring it back. If it is gone for good, run torte drain NAME --force.

      - alert: TorteProviderPathBroken
        # A path that keeps breaking and recovering counts too.
        expr: max by (namespace, provider, path) (avg_over_time(torte_provider_path_broken[5m])) > 0.5
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.path }} path of {{ $labels.provider }} is broken or very slow. torte status gives the cause.
          remedy: >-
            {{- if eq $labels.path "master" -}}
            Let the Master reach its control port, or correct its --listen or --advertise.
            {{- else if eq $labels.path "disk" -}}
            Check the disk's health and free space, or replace it after torte drain.
            {{- else if eq $labels.path "backing" -}}
            Give its host the credentials, the route or the mount for the Master's --backing.
            {{- else if eq $labels.path "queue" -}}
            Let its host reach and log in to the Master's --redis.
            {{- else -}}
            Check the network to its data port, or correct its --listen or --data-advertise.
            {{- end -}}

      - alert: TorteObjectsUnreadable
        expr: max by (namespace) (torte_objects_unreadable) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Some objects have no copy that can be read.
          remedy: Bring back the providers that torte status shows as quiet or lost.

      - alert: TorteRepairStuck
        expr: |
          max by (namespace) (torte_objects_under_replicated) > 0
          and max by (namespace) (torte_objects_under_replicated)
          >= max by (namespace) (torte_objects_under_replicated offset 10m)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Objects lack replicas, and the backlog is not shrinking.
          remedy: Add a provider or free space in the tier that is short, or raise --repair-rate.

      - alert: TorteTierNearlyFull
        expr: |
          sum by (namespace, tier) (torte_used_bytes)
          / sum by (namespace, tier) (torte_capacity_bytes) > 0.9
          unless on (namespace) (increase(torte_cache_evictions_total[1h]) > 0
          or increase(torte_cache_demotions_total[1h]) > 0)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.tier }} tier is over 90% full, and nothing is being evicted.
          remedy: Add a provider, delete objects, or make the pool a cache with --evict.

      - alert: TorteFlushesFailing
        expr: max by (namespace) (torte_flushes_failing) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Flushes fail, so dirty objects exist only in the pool.
          remedy: torte status shows the last error. Check the backing store and the providers' credentials.

      - alert: TorteFlushesStalled
        expr: |
          max by (namespace) (torte_objects_dirty) > 0
          unless sum by (namespace) (increase(torte_provider_flushes_total[10m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Objects are dirty, and no provider is flushing.
          remedy: Check that Redis is up and that providers reach it.

      - alert: TorteChecksumFailures
        expr: |
          sum by (namespace) (increase(torte_bad_blocks_total[1h])) > 0
          or sum by (namespace) (increase(torte_checksum_failures_total[1h])) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: A copy has failed its checksum in the last hour.
          remedy: Find the provider in the Master's log, and check its memory and disk. Drain it if this recurs.

      - alert: TorteClientErrors
        expr: |
          sum by (namespace) (rate(torte_client_operations_total{outcome=~"FULL|NOT_ENOUGH_PROVIDERS|UNAVAILABLE|CORRUPT|TIMEOUT"}[5m]))
          / sum by (namespace) (rate(torte_client_operations_total[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of clients' operations fail through no fault of theirs.
          remedy: See which outcome has risen on the dashboard, then run torte status.

      - alert: TorteCallsRefused
        expr: sum by (namespace) (rate(torte_refused_calls_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Calls keep being refused for their token or role.
          remedy: Look for a member that missed a rotation of tokens, or one that should not be there.

      - alert: TorteTransportFallback
        expr: max by (namespace) (torte_members_fallen_back) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Some members have fallen back to a slower transport.
          remedy: torte status names them and the cause. Run torte doctor there.

      - alert: TorteDescriptorsLow
        expr: process_open_fds{job=~"torte-(master|provider)"} / process_max_fds > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has used over 80% of its file descriptors.'
          remedy: Raise its limit on open files, or look for a client that leaks connections.
