import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { groupsOf } from "../src/search/lists.ts";
import { listenOnOwnPort } from "./ports.ts";

export interface ModelOptions {
  nodes: number;
  /** This many of the nodes, the last ones, are a cold tier. */
  cold?: number;
  /** Each node has this many search threads. */
  threads: number;
  /** Without them, as for a role that lacks `monitor`, node statistics get a 403. */
  hasStatistics?: boolean;
  /** Its settings and its routing table give each index one shard, and only the reply to a search tells the truth. */
  hidesShards?: boolean;
}

export interface Model {
  url: string;
  /** How many reports on its thread pools it has given. */
  reports: number;
  /** The most shard requests that one node has had, running or queued. A caller may reset it. */
  peak: number;
  close(): Promise<void>;
}

interface Node {
  active: number;
  queue: (() => void)[];
}

const SHARDS_AT_ONCE = 5;
const QUEUE_SIZE = 1000;

/** Names an index whose shards each take `ms`. They lie on node `first`, and then on one node of its tier after another. */
export const modelIndex = (shards: number, ms: number, first = 0): string => `model-${shards}-${ms}-${first}`;

/**
 * A cluster of any size, of which only the search thread pools are real: each node has threads and a queue, and runs
 * up to `max_concurrent_shard_requests` shards of one search at once. A search's body makes no difference, except
 * that a key `ms` anywhere in it overrides the time of its shards.
 */
export async function startModel(options: ModelOptions): Promise<Model> {
  const { nodes: count, cold = 0, threads, hasStatistics = true, hidesShards } = options;
  const nodes = Array.from({ length: count }, (): Node => ({ active: 0, queue: [] }));

  const isCold = (node: number): boolean => node >= count - cold;

  /** Gives the node of each shard. */
  function placementOf(index: string): number[] {
    const [shards = 1, , first = 0] = index.split("-").slice(1).map(Number);
    const [start, size] = cold > 0 && isCold(first) ? [count - cold, cold] : [0, count - cold];
    return Array.from({ length: shards }, (_, shard) => start + ((first - start + shard) % size));
  }

  function describe(targets: string, entryOf: (placement: number[]) => object): object {
    const told = (index: string): number[] => placementOf(index).slice(0, hidesShards ? 1 : undefined);
    return Object.fromEntries(targets.split(",").map((index) => [index, entryOf(told(index))]));
  }

  async function runShard(node: Node, ms: number, isCancelled: () => boolean): Promise<void> {
    if (node.queue.length >= QUEUE_SIZE) throw new Error("the queue is full");
    model.peak = Math.max(model.peak, node.active + node.queue.length + 1);
    if (node.active < threads) node.active++;
    else await new Promise<void>((start) => node.queue.push(start));
    if (!isCancelled()) await new Promise((end) => setTimeout(end, ms));
    const next = node.queue.shift();
    if (next) next();
    else node.active--;
  }

  async function search(index: string, body: string, atOnce: number, isCancelled: () => boolean): Promise<object> {
    const placement = placementOf(index);
    const [shards, ms] = [placement.length, Number(/"ms":(\d+)/.exec(body)?.[1] ?? index.split("-")[2] ?? 0)];
    const startedAt = performance.now();
    const lanes = [...groupsOf(placement, (node) => node)].flatMap(([node, own]) => {
      let left = own.length;
      return Array.from({ length: Math.min(left, atOnce) }, async () => {
        while (left-- > 0) await runShard(nodes[node] as Node, ms, isCancelled);
      });
    });
    try {
      await Promise.all(lanes);
    } catch {
      return { error: { type: "es_rejected_execution_exception" }, status: 429 };
    }
    const _shards = { total: shards, successful: shards, skipped: 0, failed: 0 };
    return { took: Math.round(performance.now() - startedAt), timed_out: false, _shards, hits: { hits: [] } };
  }

  function statistics(): object {
    const each = nodes.map(({ active, queue }, node) => ({
      roles: [cold === 0 ? "data" : isCold(node) ? "data_cold" : "data_hot"],
      breakers: { request: { limit_size_in_bytes: 2 ** 33 } },
      thread_pool: { search: { threads, active, queue: queue.length } },
    }));
    return { nodes: { ...each } };
  }

  async function replyTo({ pathname, searchParams }: URL, body: string, response: ServerResponse): Promise<object> {
    // A bearer token is its user's name, a dot, and anything.
    const [, username] = /^Bearer (\w+)\./.exec(response.req.headers.authorization ?? "") ?? [];
    if (pathname === "/_security/_authenticate" && username) return { username };
    if (pathname === "/") return { version: { number: "8.19.4" } };
    if (pathname === "/_cluster/settings") return { defaults: { search: { max_buckets: "65536" } } };
    if (pathname === "/_nodes/stats/thread_pool") model.reports++;
    if (pathname.startsWith("/_nodes/stats")) return hasStatistics ? statistics() : { status: 403 };
    const [, index = "", endpoint] = pathname.split("/");
    const atOnce = Number(searchParams.get("max_concurrent_shard_requests") ?? SHARDS_AT_ONCE);
    const run = (target: string): Promise<object> => search(target, body, atOnce, () => response.destroyed);
    if (endpoint === "_settings")
      return describe(index, ({ length }) => ({ settings: { "index.number_of_shards": String(length) } }));
    if (pathname.startsWith("/_cluster/state/routing_table/")) {
      const copiesOf = (placement: number[]) => ({ shards: { ...placement.map((node) => [{ node: String(node) }]) } });
      return { routing_table: { indices: describe(pathname.split("/")[4] ?? "", copiesOf) } };
    }
    if (endpoint === "_search") return run(index);
    if (endpoint !== "_msearch" && index !== "_msearch") return { status: 404 };
    const targets = body
      .split("\n")
      .flatMap((line, at) => (line && at % 2 === 0 ? [JSON.parse(line).index ?? index] : []));
    const [responses, pending] = [[] as object[], targets.entries()];
    const lanes = Array.from(
      { length: Number(searchParams.get("max_concurrent_searches") ?? targets.length) },
      async () => {
        for (const [position, target] of pending) responses[position] = { status: 200, ...(await run(target)) };
      },
    );
    await Promise.all(lanes);
    return { took: 0, responses };
  }

  const server = createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const body = await text(request).catch(() => "");
    const reply: { status?: number } = await replyTo(new URL(request.url ?? "/", "http://model"), body, response);
    const headers = { "content-type": "application/json", "x-elastic-product": "Elasticsearch" };
    response.writeHead(reply.status ?? 200, headers).end(JSON.stringify(reply));
  });
  await listenOnOwnPort(server);
  const model: Model = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    reports: 0,
    peak: 0,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
  return model;
}

export async function onModel<Result>(options: ModelOptions, use: (url: string) => Promise<Result>): Promise<Result> {
  const model = await startModel(options);
  return use(model.url).finally(model.close);
}
