import type { Cluster } from "../../search/context.ts";
import { type Engine, parseEngine } from "../../search/engine.ts";
import { asObject, type JsonObject } from "../../search/json.ts";
import { toInteger } from "../../search/numbers.ts";
import { dataNodesOf, readSearchNodes } from "./search-pool.ts";
import type { Fact } from "./status.ts";

export interface Question {
  about: Fact;
  path: string;
  /** Undefined where the reply does not tell. */
  read(reply: JsonObject): Partial<Cluster> | undefined;
}

const NODE_STATS = ["roles", "breakers.request.limit_size_in_bytes", "thread_pool.search.threads"];

/** The first release of OpenSearch with each Lucene, latest first. */
const OPENSEARCH_BY_LUCENE: [lucene: RegExp, version: string][] = [
  [/^[1-9]\d/, "3.0"],
  [/^9\.12\.[1-9]/, "2.19"],
  [/^9/, "2.0"],
];

function engineIn({ version, tagline }: JsonObject): Engine | undefined {
  const { distribution, number, lucene_version, build_flavor } = asObject(version);
  if (build_flavor === "serverless") {
    // Its version number never changes, although it runs the newest code.
    const newest = parseEngine("elasticsearch@9");
    return newest && { ...newest, isServerless: true };
  }
  if (distribution !== "opensearch" && !String(tagline).includes("OpenSearch"))
    return parseEngine(`elasticsearch@${number}`);
  if (number !== "7.10.2") return parseEngine(`opensearch@${number}`);
  // In compatibility mode it claims to be that Elasticsearch, and only its Lucene tells its age.
  const [, release = "1.0"] = OPENSEARCH_BY_LUCENE.find(([lucene]) => lucene.test(String(lucene_version))) ?? [];
  const engine = parseEngine(`opensearch@${release}`);
  return engine && { ...engine, hidesVersion: true };
}

/** A node that has not joined a cluster says `_na_`. The id becomes part of the store's keys. */
export const clusterIdIn = ({ cluster_uuid: id }: JsonObject): string | undefined =>
  typeof id === "string" && /^[\w-]{5,64}$/.test(id) ? id : undefined;

export const QUESTIONS: readonly Question[] = [
  {
    about: "engine",
    path: "/",
    read(reply) {
      const engine = engineIn(reply);
      const id = clusterIdIn(reply);
      return engine && { engine, ...(id && { id }) };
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
        .map(([, { breakers }]) => toInteger(asObject(asObject(breakers).request).limit_size_in_bytes) ?? 0)
        .filter((bytes) => bytes > 0);
      return limits.length > 0
        ? { requestBreakerBytes: Math.min(...limits), searchNodes: readSearchNodes(reply) }
        : undefined;
    },
  },
];
