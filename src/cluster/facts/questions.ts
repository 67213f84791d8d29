import type { Cluster } from "../../search/context.ts";
import { parseEngine } from "../../search/engine.ts";
import { asList, asObject, type JsonObject } from "../../search/json.ts";
import { toInteger } from "../../search/numbers.ts";
import type { Fact } from "./status.ts";

export interface Question {
  about: Fact;
  path: string;
  /** Undefined where the reply does not tell. */
  read(reply: JsonObject): Partial<Cluster> | undefined;
}

/** Sketches are built on shards. OpenSearch's `search` and `warm` nodes hold replicas and searchable snapshots. */
const holdsData = ({ roles }: JsonObject): boolean =>
  roles === undefined || asList(roles).some((role) => /^(data(_.+)?|search|warm)$/.test(String(role)));

const NODE_STATS = ["roles", "breakers.request.limit_size_in_bytes", "thread_pool.search.threads"];

export const QUESTIONS: readonly Question[] = [
  {
    about: "engine",
    path: "/",
    read(reply) {
      const { distribution, number } = asObject(reply.version);
      const engine = parseEngine(`${distribution === "opensearch" ? "opensearch" : "elasticsearch"}@${number}`);
      return engine && { engine };
    },
  },
  {
    about: "max_buckets",
    path: "/_cluster/settings?include_defaults=true&filter_path=*.search.max_buckets",
    read({ transient, persistent, defaults }) {
      const maxBuckets = [transient, persistent, defaults]
        .map((settings) => toInteger(asObject(asObject(settings).search).max_buckets))
        .find((value) => value !== undefined);
      return maxBuckets === undefined ? undefined : { maxBuckets };
    },
  },
  {
    about: "breaker",
    path: `/_nodes/stats/breaker,thread_pool?filter_path=${NODE_STATS.map((path) => `nodes.*.${path}`)}`,
    read({ nodes }) {
      const dataNodes = Object.values(asObject(nodes)).map(asObject).filter(holdsData);
      // A pool starts a thread for each task until it is full, so after a few searches this is its size.
      const threads = dataNodes.flatMap(
        ({ thread_pool }) => toInteger(asObject(asObject(thread_pool).search).threads) ?? [],
      );
      const searchThreads = threads.reduce((sum, count) => sum + count, 0) || undefined;
      const nodeThreads = Math.max(0, ...threads) || undefined;
      const limits = dataNodes
        .map(({ breakers }) => toInteger(asObject(asObject(breakers).request).limit_size_in_bytes) ?? 0)
        .filter((bytes) => bytes > 0);
      return limits.length > 0 ? { requestBreakerBytes: Math.min(...limits), searchThreads, nodeThreads } : undefined;
    },
  },
];
