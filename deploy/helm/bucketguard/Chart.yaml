apiVersion: v2
name: bucketguard
description: A reverse proxy that keeps costly aggregations away from Elasticsearch and OpenSearch
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
