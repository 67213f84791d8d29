import type { Cluster } from "../../search/context.ts";
import { parseEngine } from "../../search/engine.ts";
import { asObject, type JsonObject } from "../../search/json.ts";
import { toInteger } from "../../search/numbers.ts";
import { dataNodesOf, readSearchPool } from "./search-pool.ts";
import type { Fact } from "./status.ts";

export interface Question {
  about: Fact;
  path: string;
  /** Undefined where the reply does not tell. */
  read(reply: JsonObject): Partial<Cluster> | undefined;
}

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
    read(reply) {
      const limits = dataNodesOf(reply)
        .map(({ breakers }) => toInteger(asObject(asObject(breakers).request).limit_size_in_bytes) ?? 0)
        .filter((bytes) => bytes > 0);
      return limits.length > 0
        ? { requestBreakerBytes: Math.min(...limits), searchPool: readSearchPool(reply) }
        : undefined;
    },
  },
];
