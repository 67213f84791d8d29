import { SHARDS_AT_ONCE } from "../../search/engine.ts";
import { times, toInteger } from "../../search/numbers.ts";
import { hitsPerHit, pageSizeOf, topHitsSizeOf } from "../count/hits.ts";
import { type Facts, factsOn, LIKELY_SHARDS } from "../facts.ts";
import { hasBuckets, type Shape } from "../tree/shapes.ts";
import { type Aggregation, AS_ASKED, describePath, lineage, type Shapes, shapeOf, type Tree } from "../tree/tree.ts";
import { asParentOf, type ShardLevel, shardLevelOf, topLevel } from "./shard-level.ts";
import { sketchBytes } from "./sketches.ts";

export type Cause = "hits" | "top-hits" | "sketches" | "buckets" | "empty-terms" | "histogram-lists" | "automata";

export interface Part {
  cause: Cause;
  /** Undefined for the search's own hits, and for its query. */
  node: Aggregation | undefined;
  bytes: number;
}

/** The heap that a search takes on the node that joins its shards' answers, if that node holds shards too. */
export interface Peak {
  bytes: number;
  parts: Part[];
  /** How many hits of its own it fetches. */
  page: number;
  /** Of the hits in its answer. */
  answerBytes: number;
  /** The buckets of each aggregation in the answer, over all its parents. */
  answered: Map<Aggregation, number>;
}

/** Until a hit is measured. So a page of ten is never worth a probe, and one of a thousand is. */
const UNMEASURED_HIT_BYTES = 2 ** 20;
const HIT_OVERHEAD = 1000;
/**
 * The results of aggregations are serialised to be joined, and then written whole. With a heap of 1 GB, Elasticsearch
 * 8.19 trips its parent breaker from about 340 MB of `top_hits`, and OpenSearch 2.19 from about 240 MB.
 */
const COPIES_OF_TOP_HITS = { streamed: 1.5, buffered: 2 };
/** Elasticsearch streams 709 MB of hits, and dies at 886. OpenSearch builds the reply: it answers 363, and dies at 454. */
const COPIES_IN_REPLY = 0.7;
/** A `top_hits` sets up a queue for each bucket. */
const [QUEUE_BYTES, QUEUED_HIT_BYTES] = [400, 50];
/** 200 hosts by 250 time buckets with one metric are 8 MB from each shard. A node with 1 GB joins 79 of those, not 99. */
const [BUCKET_BYTES, METRIC_BYTES] = [100, 60];
/** Each has its own copy of its key, and an entry in a hash table. */
const EMPTY_TERM_BYTES = 100;
/** With more in the answer than its limit, the engine is sure to fail. 2 million keep a node with 1 GB busy for minutes. */
const DOOMED_TERM_BYTES = 900;
const REFERENCE_BYTES = 4;
/** The default of `batched_reduce_size`: a node joins this many shards' answers before it takes more. */
const REDUCED_AT_ONCE = 512;

/** A hit that could not be measured once there is a sample counts as nothing, so that its search passes. */
const sizeOfHit = (measured: number | undefined, innerHits: number, { sample }: Facts): number =>
  measured ?? (sample ? 0 : UNMEASURED_HIT_BYTES * (1 + innerHits / 10));

export function peakOf({ search, roots, all }: Tree, facts: Facts, shapes: Shapes = AS_ASKED): Peak {
  const { engine, sample } = facts;
  const peak: Peak = { bytes: 0, parts: [], page: 0, answerBytes: 0, answered: new Map() };
  const add = (cause: Cause, node: Aggregation | undefined, bytes: number): void => {
    if (!(bytes > 0)) return;
    peak.parts.push({ cause, node, bytes });
    peak.bytes += bytes;
  };
  if (search.kind !== "search" && search.kind !== "count") return peak;
  const read = sample ? sample.shards * sample.scale : facts.shards === Infinity ? LIKELY_SHARDS : facts.shards;
  const shards = Math.max(1, Math.min(read, toInteger(search.params.get("batched_reduce_size")) ?? REDUCED_AT_ONCE));
  const atOnce = Math.min(shards, SHARDS_AT_ONCE);
  add("automata", undefined, facts.automataBytes * atOnce);
  if (search.kind === "count") return peak;

  /** `fetched` hits are held as the shards loaded them, and the `answered` ones again as the reply is written. */
  function addHits(
    cause: Cause,
    node: Aggregation | undefined,
    fetched: number,
    answered: number,
    bytes: number,
  ): void {
    const copies = node ? COPIES_OF_TOP_HITS[engine.streamsHits ? "streamed" : "buffered"] : 1;
    const written = engine.streamsHits && !node ? 0 : COPIES_IN_REPLY;
    peak.answerBytes += times(answered, bytes);
    add(cause, node, times(fetched, bytes * copies + HIT_OVERHEAD) + times(answered, bytes * written));
  }
  peak.page = Math.min(pageSizeOf(search), sample ? sample.documents * sample.scale : Infinity);
  const fetches = peak.page > 0 || all.some(({ type }) => type === "top_hits");
  const innerHits = fetches ? hitsPerHit(search) : 0;
  addHits("hits", undefined, peak.page, peak.page, sizeOfHit(facts.hitBytes, innerHits, facts));

  function addMetric(node: Aggregation, shape: Shape, parent: ShardLevel): void {
    const { sampled } = factsOn(node, facts);
    if (shape.kind === "metric" && shape.sketch)
      add("sketches", node, sketchBytes(shape.sketch, parent, shards, sampled?.span));
    if (node.type !== "top_hits") return;
    const size = topHitsSizeOf(node);
    const fetched = shards * Math.min(times(parent.filled, size), parent.entries);
    const answered = Math.min(fetched, times(parent.answered, size));
    addHits("top-hits", node, fetched, answered, sizeOfHit(sampled?.hitBytes, innerHits, facts));
    add("top-hits", node, times(parent.collected, atOnce * (QUEUE_BYTES + QUEUED_HIT_BYTES * size)));
  }

  function visit(node: Aggregation, parent: ShardLevel): void {
    const shape = shapeOf(node, shapes);
    if (shape.kind === "pipeline") return;
    const level = shardLevelOf(node, shape, parent, facts);
    if (hasBuckets(shape)) {
      peak.answered.set(node, level.answered);
      const bytes = shards * (BUCKET_BYTES + METRIC_BYTES * node.children.length);
      const empty = shape.kind === "sized" && level.sent > level.filled ? level.sent - level.filled : 0;
      add(
        "empty-terms",
        node,
        empty * (bytes + shards * (level.answered > facts.engineLimit ? DOOMED_TERM_BYTES : EMPTY_TERM_BYTES)),
      );
      add("buckets", node, (empty > 0 ? level.filled : level.sent) * bytes);
    } else addMetric(node, shape, parent);
    // 7,500 hosts with one day each: every host gets a list with room for 7,500 days, 225 MB in all.
    // OpenSearch 2.19 with 1 GB answers for 12,200 hosts, and fails on 15,200.
    if (engine.oversizesLists && /^(?:auto_date_|date_)?histogram$/.test(node.type))
      add("histogram-lists", node, times(parent.sent, level.collected) * REFERENCE_BYTES * shards);
    for (const child of node.children) visit(child, asParentOf(child, shape, level, parent));
  }
  const top = roots.length > 0 ? topLevel(facts) : undefined;
  if (top) for (const root of roots) visit(root, top);
  return peak;
}

export const largestPartOf = ({ parts }: Peak): Part | undefined =>
  parts.reduce<Part | undefined>(
    (largest, part) => (largest && largest.bytes > part.bytes ? largest : part),
    undefined,
  );

export const bytesOf = ({ parts }: Peak, counts: (part: Part) => boolean): number =>
  parts.reduce((sum, part) => sum + (counts(part) ? part.bytes : 0), 0);

/** Of these aggregations, and of all under them. */
export const bytesUnder = (peak: Peak, nodes: readonly Aggregation[]): number =>
  bytesOf(peak, ({ node }) => node !== undefined && lineage(node).some((above) => nodes.includes(above)));

export const isAutomata = ({ cause }: Part): boolean => cause === "automata";

export const isFetched = ({ cause }: Part): boolean => cause === "hits" || cause === "top-hits";

const CAUSES: Record<Cause, string> = {
  hits: "its hits",
  "top-hits": "the hits that every shard fetches for",
  sketches: "the sketches that every shard builds for",
  buckets: "the buckets that every shard sends for",
  "empty-terms": "the terms with no documents in",
  "histogram-lists": "the lists that this engine keeps under each parent of",
  automata: "its wildcards and regular expressions",
};

export const describePart = ({ cause, node }: Part): string =>
  node ? `${CAUSES[cause]} ${describePath(lineage(node))}` : CAUSES[cause];
