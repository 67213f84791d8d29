"""Uses the official client through the guard, and prints what it saw for clients.test.ts."""

import json
import sys
import warnings

from elasticsearch import BadRequestError, Elasticsearch, helpers

url, index = sys.argv[1:3]
capped, rejected = map(json.loads, sys.argv[3:5])

client = Elasticsearch(url, http_compress=True, sniff_on_start=True, sniff_timeout=30, request_timeout=60)
seen = {"nodes": [node.base_url for node in client.transport.node_pool.all()]}

documents = ({"_index": index, "n": n} for n in range(250))
seen["indexed"], _ = helpers.bulk(client, documents, chunk_size=100, refresh=True)
seen["scrolled"] = sum(1 for _ in helpers.scan(client, index=index, size=100))

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    client.search(index="events", **capped)
seen["warnings"] = [str(warning.message) for warning in caught]

try:
    client.search(index="events", **rejected)
except BadRequestError as error:
    seen["rejection"] = error.error

responses = client.msearch(index=index, searches=[{}, rejected, {}, {}])["responses"]
seen["statuses"] = [response["status"] for response in responses]

print(json.dumps(seen))
