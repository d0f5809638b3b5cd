groups:
  - name: tiercache
    rules:
      - alert: TiercacheNodeDown
        expr: up{job="tiercache"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: TiercacheRestarting
        expr: changes(tiercache_start_timestamp_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
      - alert: TiercacheCutOff
        expr: max without (parent) (tiercache_parent_healthy) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} can use none of its parents."
      - alert: TiercacheParentFailing
        expr: >-
          tiercache_parent_healthy == 0
          and ignoring (parent) max without (parent) (tiercache_parent_healthy) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its parent {{ $labels.parent }}."
      - alert: TiercacheDiscoveryFailing
        expr: tiercache_discovery_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot look its parents up in DNS."
      - alert: TiercacheRequestsFailing
        expr: >-
          sum without (outcome) (rate(tiercache_requests_total{outcome="error"}[5m]))
          / sum without (outcome) (rate(tiercache_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ $labels.instance }} fail."
      - alert: TiercacheDiskUnwritable
        expr: increase(tiercache_store_write_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full or failing, so misses pass through."
      - alert: TiercacheDamagedData
        expr: increase(tiercache_damaged_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dropped damaged data from {{ $labels.where }}."
      - alert: TiercacheLoop
        expr: increase(tiercache_loops_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is among its own ancestors."
      - alert: TiercacheCertificateExpiring
        expr: tiercache_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} has less than two weeks left."
