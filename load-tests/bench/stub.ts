import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

const buckets = Array.from({ length: 30 }, (_, at) => ({ key: 1_700_000_000_000 + at * 30_000, doc_count: 100 + at }));
const result = {
  took: 3,
  timed_out: false,
  _shards: { total: 5, failed: 0 },
  aggregations: { over_time: { buckets } },
};
const counts = { n0values: { value: 9000 }, n0missing: { doc_count: 0 }, n0distinct: { value: 40 } };

const REPLIES = Object.entries({
  "/_cluster/settings": { defaults: { search: { max_buckets: "65536" } } },
  "/_nodes/stats": {
    nodes: {
      ...Array(10).fill({
        breakers: { request: { limit_size_in_bytes: 2 ** 33 } },
        thread_pool: { search: { threads: 49, active: 0, queue: 0 } },
      }),
    },
  },
  "filter_path=timed_out": {
    ...result,
    hits: { total: { value: 9000 } },
    aggregations: { documents: { doc_count: 9000 }, ...counts },
  },
  "/_search": result,
  "/_msearch": { took: 9, responses: Array(20).fill({ ...result, status: 200 }) },
  "/_bulk": { took: 9, errors: false, items: Array(200).fill({ create: { status: 201 } }) },
  "/": { version: { number: "8.19.4" } },
}).map(([part, reply]) => ({ part, bytes: Buffer.from(JSON.stringify(reply)) }));

// Answers from memory, once it has the whole request.
const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
  const { bytes } = REPLIES.find(({ part }) => request.url?.includes(part)) ?? { bytes: Buffer.alloc(0) };
  const headers = {
    "content-type": "application/json",
    "x-elastic-product": "Elasticsearch",
    "content-length": bytes.length,
  };
  request.resume().on("end", () => response.writeHead(200, headers).end(bytes));
});
server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }, () => {
  console.log(JSON.stringify({ msg: "listening", url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` }));
});
