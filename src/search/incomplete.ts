import { startOfResults } from "./answers.ts";
import { asList, asObject, endOfContainer, type JsonObject } from "./json.ts";

/** Rewrites the first object under `key`, if it stands before the results. */
function withObject(head: string, key: string, change: (object: JsonObject) => JsonObject): string {
  const found = new RegExp(`"${key}"\\s*:\\s*(?=\\{)`).exec(head);
  if (!found) return head;
  const start = found.index + found[0].length;
  const end = endOfContainer(head, start);
  return head.slice(0, start) + JSON.stringify(change(JSON.parse(head.slice(start, end)))) + head.slice(end);
}

/**
 * An answer with a shard failure that gives the reason, which is all that Kibana and OpenSearch Dashboards show as
 * incomplete. Across clusters, Kibana goes by `_clusters` instead. An error stays as it is.
 */
export function asIncomplete(answer: Buffer, reason: string): Buffer {
  const text = answer.toString();
  const results = startOfResults(text, true);
  if (results < 0 || /^\s*\{\s*"error"/.test(text)) return answer;
  const failure = { shard: -1, index: null, reason: { type: "too_many_buckets_exception", reason } };
  const withFailure = (holder: JsonObject): JsonObject => ({
    ...holder,
    failures: [failure, ...asList(holder.failures)],
  });
  const onShards = withObject(text.slice(0, results), "_shards", (shards) =>
    withFailure({ ...shards, failed: Number(shards.failed) + 1 }),
  );
  const head = withObject(onShards, "_clusters", (clusters) => {
    const details = asObject(clusters.details);
    const [name, whole] =
      Object.entries(details).find(([, cluster]) => asObject(cluster).status === "successful") ?? [];
    const counts = {
      successful: Math.max(0, Number(clusters.successful) - 1),
      partial: Number(clusters.partial ?? 0) + 1,
    };
    return {
      ...clusters,
      ...counts,
      ...(name !== undefined && {
        details: { ...details, [name]: withFailure({ ...asObject(whole), status: "partial" }) },
      }),
    };
  });
  return Buffer.from(head + text.slice(results));
}
