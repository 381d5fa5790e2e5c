# Alert rules for Holdfast: name this file under rule_files in prometheus.yml.
# HoldfastUnreachable expects the scrape job to be called holdfast.
groups:
  - name: holdfast
    rules:
      - alert: HoldfastUnreachable
        expr: up{job="holdfast"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot be scraped"}
      - alert: HoldfastSpeakerDown
        expr: holdfast_speaker_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has no active BGP speaker"}
      - alert: HoldfastNoQuorum
        expr: holdfast_store_quorum == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} can neither commit nor switch over"}
      - alert: HoldfastColdStart
        expr: changes(holdfast_cold_start_epoch[15m]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has reset all of its sessions"}
      - alert: HoldfastUnprotected
        expr: holdfast_nsr_ready == 0 and holdfast_nsr_enabled == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A crash on {{ $labels.instance }} would reset its sessions"}
      - alert: HoldfastSwitchover
        expr: increase(holdfast_switchovers_total[15m]) > 0
        labels: {severity: info}
        annotations: {summary: "{{ $labels.instance }} has switched over"}
      - alert: HoldfastAuditFailed
        expr: increase(holdfast_nsr_audit_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The standby on {{ $labels.instance }} has differed from the active"}
      - alert: HoldfastNodeDown
        expr: holdfast_node_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.node }} does not answer {{ $labels.instance }}"}
      - alert: HoldfastProcessRestarting
        expr: increase(holdfast_process_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.process }} on {{ $labels.node }} keeps ending"}
      - alert: HoldfastNeighborDown
        expr: holdfast_bgp_neighbor_up == 0 and holdfast_bgp_neighbor_shutdown == 0
        for: 3m
        labels: {severity: warning}
        annotations: {summary: "The session with {{ $labels.neighbor }} is down"}
      - alert: HoldfastNeighborFlapping
        expr: increase(holdfast_bgp_neighbor_session_drops_total[15m]) > 3
        labels: {severity: warning}
        annotations: {summary: "The session with {{ $labels.neighbor }} keeps dropping"}
      - alert: HoldfastNeighborSlow
        expr: holdfast_bgp_neighbor_output_queue_bytes > 1e6
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.neighbor }} does not keep up with our updates"}
      - alert: HoldfastPrefixLimitNear
        expr: holdfast_bgp_neighbor_accepted_prefixes / holdfast_bgp_neighbor_maximum_prefixes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.neighbor }} is near its maximum-prefix"}
      - alert: HoldfastMemoryHigh
        expr: holdfast_bgp_memory_used_bytes / holdfast_bgp_memory_limit_bytes > 0.8
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "BGP on {{ $labels.instance }} is near its memory limit"}
      - alert: HoldfastFibFailures
        expr: increase(holdfast_fib_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The kernel on {{ $labels.instance }} has refused routes"}
      - alert: HoldfastRpkiServerDown
        expr: holdfast_rpki_server_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The RPKI cache {{ $labels.server }} is down"}
