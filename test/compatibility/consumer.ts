// Written against the types of the earlier releases. It must go on compiling.
import { fastify } from "fastify";
import bucketguard, {
  type BucketguardConfig,
  type BucketguardOptions,
  type ExplainOptions,
  explain,
  type Report,
} from "../../src/index.ts";

type Count = number | "unbounded";
type Range = { atLeast: Count; atMost: Count };
type Action = "pass" | "would-rewrite" | "would-reject" | "rewrite" | "reject";
type Estimate = { buckets: Range; bucketsPerShard: { atMost: Count }; memory: { atMost: Count } };

interface Aggregation {
  name: string;
  type: string;
  detail: string;
  buckets: Range;
  measured?: { values: Count; distinct: Range; min?: number; max?: number };
  children: Aggregation[];
}

interface Search {
  action: Action;
  undecided: boolean;
  heavy: boolean;
  fingerprint: string;
  pieces?: number;
  targets: readonly string[];
  policy: { name: string; mode: string; maxBuckets: number; maxBucketsPerShard: number; maxMemory: number };
  estimate: Estimate;
  aggregations: Aggregation[];
  culprit: string[];
  changes: { rule: string; description: string }[];
  warnings: string[];
  advice: string[];
  error?: { id: string; reason: string };
  rewritten?: { targets: readonly string[]; params: Record<string, string>; body: string; estimate: Estimate };
}

const config: BucketguardConfig = {
  upstream: { urls: ["http://localhost:9200"], engine: "opensearch@2.19", auth: { apiKey: "a" } },
  defaults: { buckets: { max: "auto", onExcess: "cap", widenIntervals: true }, measure: { onFailure: "bound" } },
  policies: [
    { name: "a", match: { index: ["a-*"] }, mode: "observe", lookback: { max: "10d" } },
    { name: "b", buckets: { onExcess: "split", splitUpTo: 5 }, range: { max: "1d" }, hits: { max: 5 } },
  ],
  admission: { heavy: 4, wait: "30s" },
  block: [{ fingerprint: "3f9a1c0b7e42", reason: "a", until: "2030-01-31" }],
};
fastify().register(bucketguard, { config } satisfies BucketguardOptions);

const options: ExplainOptions = { config, index: "a", headers: { "x-team": ["web"] } };
const reports: Report[] = [await explain("GET _search", options), await explain({ size: 0 })];
reports satisfies { action: Action; engine: string; searches: Search[] }[];

// An optional field could go without breaking the assignment above.
const [search] = reports.flatMap(({ searches }) => searches);
const measured = search?.aggregations[0]?.measured;
void [search?.error, search?.rewritten, search?.pieces, measured?.min, measured?.max];
