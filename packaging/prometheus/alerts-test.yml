# For `promtool test rules`: every alert fires for the router "ill", and none for "well".
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="ill", job="holdfast"}', values: 0x10}
      - {series: 'up{instance="well", job="holdfast"}', values: 1x10}
      - {series: 'holdfast_speaker_up{instance="ill"}', values: 0x10}
      - {series: 'holdfast_speaker_up{instance="well"}', values: 1x9 0}
      - {series: 'holdfast_store_quorum{instance="ill"}', values: 0x10}
      - {series: 'holdfast_store_quorum{instance="well"}', values: 1x10}
      - {series: 'holdfast_cold_start_epoch{instance="ill"}', values: 1x5 4x4}
      - {series: 'holdfast_cold_start_epoch{instance="well"}', values: 4x10}
      - {series: 'holdfast_nsr_ready{instance="ill"}', values: 0x10}
      - {series: 'holdfast_nsr_ready{instance="well"}', values: 0x10}
      - {series: 'holdfast_nsr_enabled{instance="ill"}', values: 1x10}
      - {series: 'holdfast_nsr_enabled{instance="well"}', values: 0x10}
      - {series: 'holdfast_switchovers_total{instance="ill"}', values: 0x5 1x4}
      - {series: 'holdfast_switchovers_total{instance="well"}', values: 2x10}
      - {series: 'holdfast_nsr_audit_failures_total{instance="ill"}', values: 0x5 1x4}
      - {series: 'holdfast_nsr_audit_failures_total{instance="well"}', values: 1x10}
      - {series: 'holdfast_node_up{instance="ill", node="rp1"}', values: 0x10}
      - {series: 'holdfast_node_up{instance="well", node="rp1"}', values: 1x10}
      - {series: 'holdfast_process_restarts_total{instance="ill", node="rp1", process="rib"}', values: 0+1x10}
      - {series: 'holdfast_process_restarts_total{instance="well", node="rp1", process="rib"}', values: 0x5 1x4}
      - {series: 'holdfast_bgp_neighbor_up{instance="ill", neighbor="192.0.2.2"}', values: 0x10}
      - {series: 'holdfast_bgp_neighbor_up{instance="well", neighbor="192.0.2.2"}', values: 0x10}
      - {series: 'holdfast_bgp_neighbor_shutdown{instance="ill", neighbor="192.0.2.2"}', values: 0x10}
      - {series: 'holdfast_bgp_neighbor_shutdown{instance="well", neighbor="192.0.2.2"}', values: 1x10}
      - {series: 'holdfast_bgp_neighbor_session_drops_total{instance="ill", neighbor="192.0.2.2"}', values: 0+1x10}
      - {series: 'holdfast_bgp_neighbor_session_drops_total{instance="well", neighbor="192.0.2.2"}', values: 0x5 1x4}
      - {series: 'holdfast_bgp_neighbor_output_queue_bytes{instance="ill", neighbor="192.0.2.2"}', values: 4000000x10}
      - {series: 'holdfast_bgp_neighbor_output_queue_bytes{instance="well", neighbor="192.0.2.2"}', values: 0x8 4e6 4e6}
      - {series: 'holdfast_bgp_neighbor_accepted_prefixes{instance="ill", neighbor="192.0.2.2"}', values: 95x10}
      - {series: 'holdfast_bgp_neighbor_accepted_prefixes{instance="well", neighbor="192.0.2.2"}', values: 80x10}
      - {series: 'holdfast_bgp_neighbor_maximum_prefixes{instance="ill", neighbor="192.0.2.2"}', values: 100x10}
      - {series: 'holdfast_bgp_neighbor_maximum_prefixes{instance="well", neighbor="192.0.2.2"}', values: 100x10}
      - {series: 'holdfast_bgp_memory_used_bytes{instance="ill"}', values: 85x10}
      - {series: 'holdfast_bgp_memory_used_bytes{instance="well"}', values: 70x10}
      - {series: 'holdfast_bgp_memory_limit_bytes{instance="ill"}', values: 100x10}
      - {series: 'holdfast_bgp_memory_limit_bytes{instance="well"}', values: 100x10}
      - {series: 'holdfast_fib_failures_total{instance="ill"}', values: 0x5 1x4}
      - {series: 'holdfast_fib_failures_total{instance="well"}', values: 7x10}
      - {series: 'holdfast_rpki_server_up{instance="ill", server="192.0.2.9"}', values: 0x10}
      - {series: 'holdfast_rpki_server_up{instance="well", server="192.0.2.9"}', values: 1x8 0 0}
    alert_rule_test:
      - alertname: HoldfastUnreachable
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical, job: holdfast}
            exp_annotations: {summary: ill cannot be scraped}
      - alertname: HoldfastSpeakerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations: {summary: ill has no active BGP speaker}
      - alertname: HoldfastNoQuorum
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations: {summary: ill can neither commit nor switch over}
      - alertname: HoldfastColdStart
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations: {summary: ill has reset all of its sessions}
      - alertname: HoldfastUnprotected
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: A crash on ill would reset its sessions}
      - alertname: HoldfastSwitchover
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: info}
            exp_annotations: {summary: ill has switched over}
      - alertname: HoldfastAuditFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: The standby on ill has differed from the active}
      - alertname: HoldfastNodeDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, node: rp1}
            exp_annotations: {summary: rp1 does not answer ill}
      - alertname: HoldfastProcessRestarting
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, node: rp1, process: rib}
            exp_annotations: {summary: rib on rp1 keeps ending}
      - alertname: HoldfastNeighborDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, neighbor: 192.0.2.2}
            exp_annotations: {summary: The session with 192.0.2.2 is down}
      - alertname: HoldfastNeighborFlapping
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, neighbor: 192.0.2.2}
            exp_annotations: {summary: The session with 192.0.2.2 keeps dropping}
      - alertname: HoldfastNeighborSlow
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, neighbor: 192.0.2.2}
            exp_annotations: {summary: 192.0.2.2 does not keep up with our updates}
      - alertname: HoldfastPrefixLimitNear
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, neighbor: 192.0.2.2}
            exp_annotations: {summary: 192.0.2.2 is near its maximum-prefix}
      - alertname: HoldfastMemoryHigh
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: BGP on ill is near its memory limit}
      - alertname: HoldfastFibFailures
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations: {summary: The kernel on ill has refused routes}
      - alertname: HoldfastRpkiServerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, server: 192.0.2.9}
            exp_annotations: {summary: The RPKI cache 192.0.2.9 is down}
