apiVersion: v2
name: bucketguard
description: A reverse proxy that keeps costly aggregations away from Elasticsearch and OpenSearch
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.25.0-0"
