groups:
  - name: bucketguard
    rules:
      - alert: BucketguardDown
        # By a metric that every guard has, as `up` goes with its pod and the job's name is yours to choose.
        # The last line covers a guard that was never scraped, or has been gone for over a day.
        expr: |
          (
            group without (instance, pod) (last_over_time(bucketguard_config_last_reload_successful[1d]))
              unless on (job, namespace) bucketguard_config_last_reload_successful
          )
            or on () absent(bucketguard_config_last_reload_successful)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No replica of the guard answers Prometheus, so its clients may have no way to the cluster.

      - alert: BucketguardClusterUnreachable
        expr: max without (node) (bucketguard_upstream_node_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no node that is up."

      - alert: BucketguardNodeDown
        expr: bucketguard_upstream_node_up == 0 and ignoring (node) max without (node) (bucketguard_upstream_node_up) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} skips {{ $labels.node }}, which is unreachable or sick."

      - alert: BucketguardUpstreamErrors
        expr: sum by (job) (rate(bucketguard_upstream_errors_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The cluster leaves requests unanswered. The log has the reason.

      - alert: BucketguardRejectingSearches
        expr: |
          sum by (job, policy) (rate(bucketguard_decisions_total{action="reject"}[5m]))
            / sum by (job, policy) (rate(bucketguard_decisions_total[5m])) > 0.05
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Policy {{ $labels.policy }} rejects {{ $value | humanizePercentage }} of its searches. The log names the callers."

      - alert: BucketguardMeasurementsFailing
        expr: |
          sum by (job) (rate(bucketguard_measurements_total{result=~"failed|stale"}[5m]))
            / sum by (job) (rate(bucketguard_measurements_total{result=~"measured|failed|stale"}[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of measurements fail, so harmless searches may be capped."

      - alert: BucketguardSlow
        expr: histogram_quantile(0.9, sum by (job, le) (rate(bucketguard_inspection_duration_seconds_bucket[5m]))) > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: One search in ten waits more than a second to be judged.

      - alert: BucketguardInternalErrors
        # The second half catches the first error, with which the series is born.
        expr: |
          sum by (job) (
            increase(bucketguard_decisions_total{rule="internal"}[15m]) > 0
              or (bucketguard_decisions_total{rule="internal"} unless bucketguard_decisions_total offset 15m)
          )
        labels: { severity: warning }
        annotations:
          summary: The guard failed on a search. Its log has the details.

      - alert: BucketguardConfigRefused
        expr: bucketguard_config_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its configuration file. An older one is in force, and a restart may fail."

      - alert: BucketguardHeavySearchesWaiting
        expr: sum by (instance) (bucketguard_heavy_searches{state="waiting"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Heavy searches have queued on {{ $labels.instance }} for 10 minutes. Its admin page names the callers.

      - alert: BucketguardStoreFailing
        expr: max by (job) (bucketguard_store_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The replicas cannot use their store, so each goes on alone. Their logs name the cause.
