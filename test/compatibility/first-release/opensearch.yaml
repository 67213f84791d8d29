# yaml-language-server: $schema=bucketguard.schema.json
# In front of a secured OpenSearch cluster with searchable snapshots.

upstream:
  urls: [https://localhost:9200]
  # ca: root-ca.pem
  auth: { username: bucketguard, password: "${OPENSEARCH_PASSWORD}" }
  # OpenSearch has no _tier field, so say which indices are frozen.
  tiers:
    data_frozen:
      indices: [archive-*]
      settings: { index.store.type: remote_snapshot }

defaults:
  tiers: { exclude: [data_frozen], when: unbounded }
