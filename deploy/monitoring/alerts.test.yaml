rule_files: [alerts.yaml]

tests:
  - name: a guard whose last replica is gone, but not one whose replica was replaced
    interval: 1m
    input_series:
      - series: bucketguard_config_last_reload_successful{job="gone",instance="a"}
        values: 1x5 stale
      - series: bucketguard_config_last_reload_successful{job="rolled",instance="b"}
        values: 1x5 stale
      - series: bucketguard_config_last_reload_successful{job="rolled",instance="c"}
        values: _x5 1x15
    alert_rule_test:
      - alertname: BucketguardDown
        eval_time: 7m
        exp_alerts: []
      - alertname: BucketguardDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: critical, job: gone }
            exp_annotations: &down
              summary: No replica of the guard answers Prometheus, so its clients may have no way to the cluster.

  - name: a guard that never came up
    interval: 1m
    alert_rule_test:
      - alertname: BucketguardDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: *down

  - name: one node down is a warning, and all of them one critical alert
    interval: 1m
    input_series:
      - series: bucketguard_upstream_node_up{instance="guard",node="a"}
        values: 0x20
      - series: bucketguard_upstream_node_up{instance="guard",node="b"}
        values: 1x9 0x10
    alert_rule_test:
      - alertname: BucketguardNodeDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: guard, node: a }
            exp_annotations:
              summary: guard skips a, which is unreachable or sick.
      - alertname: BucketguardClusterUnreachable
        eval_time: 6m
        exp_alerts: []
      - alertname: BucketguardNodeDown
        eval_time: 12m
        exp_alerts: []
      - alertname: BucketguardClusterUnreachable
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, instance: guard }
            exp_annotations:
              summary: guard has no node that is up.

  - name: unanswered requests, but not a stray one
    interval: 1m
    input_series:
      - series: bucketguard_upstream_errors_total{job="bad"}
        values: 0+60x20
      - series: bucketguard_upstream_errors_total{job="fine"}
        values: 0+1x20
    alert_rule_test:
      - alertname: BucketguardUpstreamErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: bad }
            exp_annotations:
              summary: The cluster leaves requests unanswered. The log has the reason.

  - name: rejections, but not those that are only observed
    interval: 1m
    input_series:
      - series: bucketguard_decisions_total{action="reject",policy="web"}
        values: 0+10x30
      - series: bucketguard_decisions_total{action="pass",policy="web"}
        values: 0+90x30
      - series: bucketguard_decisions_total{action="would-reject",policy="draft"}
        values: 0+90x30
    alert_rule_test:
      - alertname: BucketguardRejectingSearches
        eval_time: 10m
        exp_alerts: []
      - alertname: BucketguardRejectingSearches
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, policy: web }
            exp_annotations:
              summary: Policy web rejects 10% of its searches. The log names the callers.

  - name: cache hits do not hide failing measurements
    interval: 1m
    input_series:
      - series: bucketguard_measurements_total{result="failed"}
        values: 0+10x20
      - series: bucketguard_measurements_total{result="measured"}
        values: 0+10x20
      - series: bucketguard_measurements_total{result="cached"}
        values: 0+1000x20
    alert_rule_test:
      - alertname: BucketguardMeasurementsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 50% of measurements fail, so harmless searches may be capped.

  - name: slow inspections
    interval: 1m
    input_series:
      - series: bucketguard_inspection_duration_seconds_bucket{job="slow",le="1"}
        values: 0+50x25
      - series: bucketguard_inspection_duration_seconds_bucket{job="slow",le="2.5"}
        values: 0+100x25
      - series: bucketguard_inspection_duration_seconds_bucket{job="slow",le="+Inf"}
        values: 0+100x25
      - series: bucketguard_inspection_duration_seconds_bucket{job="fine",le="1"}
        values: 0+99x25
      - series: bucketguard_inspection_duration_seconds_bucket{job="fine",le="2.5"}
        values: 0+100x25
      - series: bucketguard_inspection_duration_seconds_bucket{job="fine",le="+Inf"}
        values: 0+100x25
    alert_rule_test:
      - alertname: BucketguardSlow
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, job: slow }
            exp_annotations:
              summary: One search in ten waits more than a second to be judged.

  - name: the first internal error, and a later one
    interval: 1m
    input_series:
      - series: bucketguard_decisions_total{rule="internal"}
        values: _x5 1x30 2x10
    alert_rule_test:
      - alertname: BucketguardInternalErrors
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The guard failed on a search. Its log has the details.
      - alertname: BucketguardInternalErrors
        eval_time: 30m
        exp_alerts: []
      - alertname: BucketguardInternalErrors
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The guard failed on a search. Its log has the details.

  - name: a refused file, until it is mended
    interval: 1m
    input_series:
      - series: bucketguard_config_last_reload_successful{instance="guard"}
        values: 1 0x9 1x5
    alert_rule_test:
      - alertname: BucketguardConfigRefused
        eval_time: 3m
        exp_alerts: []
      - alertname: BucketguardConfigRefused
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: guard }
            exp_annotations:
              summary: guard refused its configuration file. An older one is in force, and a restart may fail.
      - alertname: BucketguardConfigRefused
        eval_time: 13m
        exp_alerts: []

  - name: a queue that lasts, but not a burst
    interval: 1m
    input_series:
      - series: bucketguard_heavy_searches{instance="stuck",state="waiting"}
        values: 3x20
      - series: bucketguard_heavy_searches{instance="bursts",state="waiting"}
        values: 50x8 0 50x8
    alert_rule_test:
      - alertname: BucketguardHeavySearchesWaiting
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: stuck }
            exp_annotations:
              summary: Heavy searches have queued on stuck for 10 minutes. Its admin page names the callers.

  - name: a store that stays away, but not one that restarts
    interval: 1m
    input_series:
      - series: bucketguard_store_failing{job="away",instance="a"}
        values: 1x10
      - series: bucketguard_store_failing{job="restarted",instance="b"}
        values: 0x5 1 0x5
    alert_rule_test:
      - alertname: BucketguardStoreFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, job: away }
            exp_annotations:
              summary: The replicas cannot use their store, so each goes on alone. Their logs name the cause.
