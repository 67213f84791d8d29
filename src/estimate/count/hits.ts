import { asList, asObject, isObject, type Json, type JsonObject } from "../../search/json.ts";
import { times, toInteger } from "../../search/numbers.ts";
import type { Search } from "../../search/search.ts";
import type { Aggregation, Tree } from "../tree/tree.ts";
import type { Counting } from "./counting.ts";
import { levelOf } from "./level.ts";
import { type Level, TOP } from "./parents.ts";

const DEFAULT_SIZE = 10;
const DEFAULT_INNER_SIZE = 3;

/** The queries that take `inner_hits`. Under any other key, that is the name of a field. */
const JOINS = new Set(["nested", "has_child", "has_parent", "knn"]);

/** Upper bounds, by what asks for them. Hits that `from` skips count, since they are collected too. */
export interface Hits {
  page: number;
  inner: number;
  /** Each `top_hits`, with its inner hits. */
  top: Map<Aggregation, number>;
}

/**
 * A page of 10 with inner_hits(3) is 10 + 10 × 3 = 40. Each shard fetches the hits of all the buckets that it sends, so
 * terms(100) > top_hits(5) on 2 shards adds 2 × 160 × 5. The inner hits of the query come with every hit: with those of
 * a `collapse` and of a `top_hits` too.
 */
export function countHits({ search, roots }: Tree, counting: Counting): Hits {
  const perHit = innerHitsOfQuery(search);
  const { shards } = counting.facts;
  const top = new Map<Aggregation, number>();
  function countTop(nodes: readonly Aggregation[], parent: Level): void {
    for (const node of nodes) {
      const onShard = node.type === "top_hits" ? times(parent.filled, hitsOf(node.params, perHit)) : undefined;
      if (onShard !== undefined) top.set(node, onShard * (shards === Infinity ? 1 : Math.max(1, shards)));
      else if (node.children.length > 0) countTop(node.children, levelOf(node, parent, "shard", counting));
    }
  }
  countTop(roots, TOP);
  const size = pageSizeOf(search);
  return { page: (pagingOf(search, "from") ?? 0) + size, inner: times(size, hitsPerHit(search)), top };
}

export const pageSizeOf = (search: Search): number => pagingOf(search, "size") ?? DEFAULT_SIZE;

export const topHitsSizeOf = ({ params }: Aggregation): number => toCount(params.size) ?? DEFAULT_INNER_SIZE;

/** The most inner hits that come with one of the search's own. */
export function hitsPerHit(search: Search): number {
  if (!search.text.includes("inner_hits")) return 0;
  const [{ collapse, retriever }, perHit] = [search.body, innerHitsOfQuery(search)];
  const { inner_hits } = asObject(collapse ?? asObject(asObject(retriever).standard).collapse);
  return perHit + sum(asList(inner_hits).map((inner) => hitsOf(asObject(inner), perHit)));
}

const innerHitsOfQuery = ({ body: { query, post_filter, knn, sub_searches, retriever } }: Search): number =>
  innerHitsIn({ query, post_filter, knn, sub_searches, retriever });

/** The URL beats the body. */
const pagingOf = ({ params, body }: Search, key: "from" | "size"): number | undefined =>
  toCount(params.get(key)) ?? toCount(body[key]);

function hitsOf(options: JsonObject, perHit: number, most = Infinity): number {
  const size = Math.min(most, toCount(options.size) ?? DEFAULT_INNER_SIZE);
  return (toCount(options.from) ?? 0) + times(size, 1 + perHit);
}

/** For one hit of the query. `key` is the one that holds it. */
function innerHitsIn(query: Json | undefined, key = ""): number {
  if (key === "must_not") return 0;
  if (Array.isArray(query)) return sum(query.map((item) => innerHitsIn(item, key)));
  if (!isObject(query)) return 0;
  const below = sum(Object.keys(query).map((name) => innerHitsIn(query[name], name)));
  if (!JOINS.has(key) || !isObject(query.inner_hits)) return below;
  return hitsOf(query.inner_hits, below, key === "has_parent" ? 1 : Infinity);
}

/** Unlike the size of an aggregation, it may be 0. One below that reads as absent. */
function toCount(value: Json | undefined): number | undefined {
  const count = toInteger(value);
  return count !== undefined && count >= 0 ? count : undefined;
}

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);
