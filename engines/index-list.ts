import type { JsonObject } from "../src/search/json.ts";

/** A node's reply to one of the requests for the index list. Each index has one shard, and is given with its aliases. */
export function indexListReply(url: string, indices: Record<string, string[]>): JsonObject {
  const each = (entry: (aliases: string[]) => JsonObject): JsonObject =>
    Object.fromEntries(Object.entries(indices).map(([name, aliases]) => [name, entry(aliases)]));
  if (url.startsWith("/_all/_settings/")) return each(() => ({ settings: { "index.number_of_shards": "1" } }));
  if (!url.startsWith("/_alias?")) return {};
  return each((aliases) => ({ aliases: Object.fromEntries(aliases.map((alias) => [alias, {}])) }));
}
