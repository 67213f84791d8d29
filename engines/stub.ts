import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { indexListReply } from "./index-list.ts";
import { listenOnOwnPort } from "./ports.ts";

export interface Received {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  rawHeaders: string[];
  body: Buffer;
  /** The same for requests on one connection. */
  remotePort: number | undefined;
}

export interface StubOptions {
  /** As in `opensearch@2.19.6`. */
  engine?: string;
  port?: number;
  /** What the index list holds: each index, with its aliases. */
  indices?: Record<string, string[]>;
  /** Gives the JSON of a 200. By default each search gets an empty result. */
  reply?: (received: Received) => object;
  /** Takes a request over before its body is read, in place of `reply`. */
  handle?: (request: IncomingMessage, response: ServerResponse) => void;
}

export interface Stub {
  url: string;
  /** What callers sent, unless `handle` took it. */
  requests: Received[];
  /** The guard's own looks at the cluster. */
  looks: Received[];
  /** What the looks are told. A test may change it. */
  cluster: {
    status: number;
    settings: object;
    breakers: number[];
    /** Of each node. Without it, the statistics have no thread pools. */
    searchPool?: object;
    otherPools?: object;
    /** Says who a caller is. Without it, the cluster does not say. */
    identify?(headers: IncomingHttpHeaders): object;
    answersAfter?: Promise<void>;
  };
  close(): Promise<void>;
}

const EMPTY_RESULT = { took: 1, timed_out: false, hits: { total: { value: 0, relation: "eq" }, hits: [] } };

function emptyResults({ url, body }: Received): object {
  if (!url.includes("/_msearch")) return EMPTY_RESULT;
  const searches = Math.floor((body.toString().split("\n").length - 1) / 2);
  return { took: 1, responses: Array.from({ length: searches }, () => ({ ...EMPTY_RESULT, status: 200 })) };
}

/** Stands in for a node, for faults that a real one cannot be made to show and for seeing what the guard sends. */
export async function startStub(options: StubOptions = {}): Promise<Stub> {
  const { engine = "elasticsearch@8.19.4", port, indices = {}, reply = emptyResults, handle } = options;
  const [name, number] = engine.split("@");
  const requests: Received[] = [];
  const looks: Received[] = [];
  const cluster: Stub["cluster"] = {
    status: 200,
    settings: { defaults: { search: { max_buckets: "65536" } } },
    breakers: [2 ** 30],
  };

  function factsFor(url: string, headers: IncomingHttpHeaders): object | undefined {
    if (url === "/") return { version: name === "opensearch" ? { distribution: name, number } : { number } };
    if (url.startsWith("/_cluster/settings")) return cluster.settings;
    if (/^\/(_all\/_settings\/|_alias\?|_resolve\/index\/\*\?)/.test(url)) return indexListReply(url, indices);
    if (/^\/(_security\/user\/_has_privileges|_render\/template)\?source=/.test(url)) return {};
    if (/^\/_(?:security\/_authenticate|plugins\/_security\/authinfo)$/.test(url))
      return cluster.identify?.(headers) ?? {};
    if (url.startsWith("/_cluster/state/routing_table")) return {};
    if (url.includes("/_settings/index.number_of_shards?")) return {};
    if (!/^\/_nodes\/stats\/(?:breaker|thread_pool)/.test(url)) return undefined;
    return {
      nodes: {
        ...cluster.breakers.map((bytes) => ({
          breakers: { request: { limit_size_in_bytes: bytes } },
          thread_pool: { search: cluster.searchPool, ...cluster.otherPools },
        })),
      },
    };
  }

  const server = createServer({ keepAliveTimeout: 0, maxHeaderSize: 2 ** 17 }, async (request, response) => {
    const { method = "", url = "", headers, rawHeaders, socket } = request;
    const facts = method === "GET" ? factsFor(url, headers) : undefined;
    if (handle && !facts) return handle(request, response);
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const received = { method, url, headers, rawHeaders, body, remotePort: socket.remotePort };
    (facts ? looks : requests).push(received);
    if (facts) await cluster.answersAfter;
    response.statusCode = facts ? cluster.status : 200;
    response.setHeader("content-type", "application/json");
    if (name === "elasticsearch") response.setHeader("x-elastic-product", "Elasticsearch");
    response.end(JSON.stringify(facts ?? reply(received)));
  });
  await (port ? once(server.listen(port, "127.0.0.1"), "listening") : listenOnOwnPort(server));

  async function close(): Promise<void> {
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await closed;
  }
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, requests, looks, cluster, close };
}
