import { asString, type JsonObject } from "../search/json.ts";

/** What one shard logged of one phase of a search. */
export interface ShardLine {
  phase: "query" | "fetch";
  index: string;
  shard: string;
  totalShards: string;
  source: string;
  opaqueId: string | undefined;
  /** NaN where the line does not tell. */
  time: number;
}

/** Elasticsearch 7.6 abbreviates it to `i.s.s.f.` and the index's id. */
const FETCH_LOGGER = /\.fetch$|^i\.s\.s\.f\./;

/** A shard drops both ends of a range that holds all of its documents, and logs what is left. */
export const hasLostRange = (source: string): boolean =>
  /"range":\{"[^"]+":\{(?:"boost"|"from":null,"to":null)/.test(source);

/** Reads the JSON layouts of Elasticsearch 7 and OpenSearch, and the ECS layout of Elasticsearch 8. */
export function readShardLine(entry: JsonObject): ShardLine | undefined {
  const field = (name: string) => entry[`elasticsearch.slowlog.${name}`] ?? entry[name];
  const source = asString(field("source"));
  if (source === undefined || field("search_type") === undefined) return undefined;
  const [, index, shard] = /^\[(.+)\]\[(\d+)\]/.exec(asString(field("message")) ?? "") ?? [];
  if (index === undefined || shard === undefined) return undefined;
  return {
    phase: FETCH_LOGGER.test(asString(entry["log.logger"] ?? entry.component) ?? "") ? "fetch" : "query",
    index,
    shard,
    totalShards: String(field("total_shards")),
    source: unescaped(source),
    opaqueId: asString(field("id")) || undefined,
    time: Date.parse(asString(entry["@timestamp"] ?? entry.timestamp)?.replace(",", ".") ?? ""),
  };
}

/** Elasticsearch 8 and OpenSearch 3 escape the source twice. */
function unescaped(source: string): string {
  if (!source.startsWith('{\\"')) return source;
  try {
    return JSON.parse(`"${source}"`);
  } catch {
    return source;
  }
}
