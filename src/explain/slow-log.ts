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

const PLAIN_START = /\[([^[\]\s]+)\]\[(\d+)\] took\[/;

/** Reads `[time][level][logger] [node] [index][shard] took[…], …, source[…], id[…]`, with or without its first part. */
export function readPlainShardLine(line: string): ShardLine | undefined {
  const start = line.indexOf(", source[");
  const head = line.slice(0, Math.max(start, 0));
  const [, index, shard] = PLAIN_START.exec(head) ?? [];
  if (index === undefined || shard === undefined || line.trimStart().startsWith("{")) return undefined;
  const rest = line.slice(start + ", source[".length);
  const end = rest.lastIndexOf("], id[");
  const [, time = "", logger = ""] = /\[(\d{4}-[^[\]]+)\]\[\w+ *\]\[([^[\]\s]+)/.exec(head) ?? [];
  return {
    phase: FETCH_LOGGER.test(logger) ? "fetch" : "query",
    index,
    shard,
    totalShards: /total_shards\[(\d+)/.exec(head)?.[1] ?? "",
    source: unescaped(end < 0 ? rest.trimEnd().replace(/\],?$/, "") : rest.slice(0, end)),
    opaqueId: end < 0 ? undefined : /^\], id\[([^\]]+)/.exec(rest.slice(end))?.[1],
    time: Date.parse(time.replace(",", ".")),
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
