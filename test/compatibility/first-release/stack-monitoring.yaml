# yaml-language-server: $schema=bucketguard.schema.json
# In front of a monitoring cluster that Kibana's Stack Monitoring reads.

policies:
  # Replaces the built-in policy, which excludes only data_frozen.
  # With no match, it applies where the built-in one does: every target is a monitoring index.
  - name: stack-monitoring
    tiers: { exclude: [data_cold, data_frozen], when: unbounded }
    # Bounds the date histograms that come with no time range.
    lookback: { field: timestamp, max: 10d }
