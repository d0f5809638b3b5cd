# For `promtool test rules`. Node a is in trouble; b mostly has a hiccup that must not alert.
rule_files: [../../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="tiercache", instance="a"}'
        values: 1 0x10
      - series: 'up{job="tiercache", instance="b"}'
        values: 1 0 0 1x10
      - series: 'up{job="other", instance="c"}'
        values: 0x10
    alert_rule_test:
      - {eval_time: 4m, alertname: TiercacheNodeDown}
      - eval_time: 7m
        alertname: TiercacheNodeDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, job: tiercache}
            exp_annotations: {summary: a does not answer.}

  - interval: 1m
    input_series:
      - series: 'tiercache_start_timestamp_seconds{instance="a"}'
        values: 1 2 3 4x60
      - series: 'tiercache_start_timestamp_seconds{instance="b"}'
        values: 1 2x60
    alert_rule_test:
      - eval_time: 10m
        alertname: TiercacheRestarting
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a keeps restarting.}
      - {eval_time: 40m, alertname: TiercacheRestarting}

  - interval: 1m
    input_series:
      - series: 'tiercache_parent_healthy{instance="a", parent="p"}'
        values: 0x20
      - series: 'tiercache_parent_healthy{instance="a", parent="q"}'
        values: 0x20
      - series: 'tiercache_parent_healthy{instance="b", parent="p"}'
        values: 0x20
      - series: 'tiercache_parent_healthy{instance="b", parent="q"}'
        values: 1x20
    alert_rule_test:
      - {eval_time: 4m, alertname: TiercacheCutOff}
      - eval_time: 20m
        alertname: TiercacheCutOff
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a can use none of its parents.}
      - {eval_time: 10m, alertname: TiercacheParentFailing}
      - eval_time: 20m
        alertname: TiercacheParentFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: b, parent: p}
            exp_annotations: {summary: b cannot use its parent p.}

  - interval: 1m
    input_series:
      - series: 'tiercache_discovery_failing{instance="a"}'
        values: 1x20
      - series: 'tiercache_discovery_failing{instance="b"}'
        values: 1x5 0x15
    alert_rule_test:
      - eval_time: 20m
        alertname: TiercacheDiscoveryFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a cannot look its parents up in DNS.}

  - interval: 1m
    input_series:
      - series: 'tiercache_requests_total{instance="a", outcome="hit"}'
        values: 0+90x20
      - series: 'tiercache_requests_total{instance="a", outcome="error"}'
        values: 0+10x20
      - series: 'tiercache_requests_total{instance="b", outcome="hit"}'
        values: 0+99x20
      - series: 'tiercache_requests_total{instance="b", outcome="error"}'
        values: 0+1x20
      - series: 'tiercache_requests_total{instance="idle", outcome="error"}'
        values: 5x20
    alert_rule_test:
      - eval_time: 20m
        alertname: TiercacheRequestsFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: 10% of the requests to a fail.}

  - interval: 1m
    input_series:
      - series: 'tiercache_store_write_errors_total{instance="a"}'
        values: 0+9x20
      - series: 'tiercache_store_write_errors_total{instance="b"}'
        values: 0 9x20
    alert_rule_test:
      - {eval_time: 6m, alertname: TiercacheDiskUnwritable}
      - eval_time: 15m
        alertname: TiercacheDiskUnwritable
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The disk of a is full or failing, so misses pass through."}

  - interval: 1m
    input_series:
      - series: 'tiercache_damaged_total{instance="a", where="disk"}'
        values: 0 1x90
      - series: 'tiercache_damaged_total{instance="a", where="upstream"}'
        values: 0x90
    alert_rule_test:
      - eval_time: 5m
        alertname: TiercacheDamagedData
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, where: disk}
            exp_annotations: {summary: a has dropped damaged data from disk.}
      - {eval_time: 80m, alertname: TiercacheDamagedData}

  - interval: 1m
    input_series:
      - series: 'tiercache_loops_total{instance="a"}'
        values: 0+1x20
      - series: 'tiercache_loops_total{instance="b"}'
        values: 0 1x20
    alert_rule_test:
      - eval_time: 15m
        alertname: TiercacheLoop
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a is among its own ancestors.}

  - interval: 1m
    input_series:
      - series: 'tiercache_certificate_expiry_timestamp_seconds{instance="a"}'
        values: 1200000x2
      - series: 'tiercache_certificate_expiry_timestamp_seconds{instance="b"}'
        values: 1300000x2
    alert_rule_test:
      - eval_time: 1m
        alertname: TiercacheCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: The certificate of a has less than two weeks left.}
