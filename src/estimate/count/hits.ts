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
 * A page of 10 with inner_hits(3) is 10 + 10 × 3 = 40, and terms(100) > top_hits(5) adds 100 × 5. The inner hits of
 * the query come with every hit: with those of a `collapse` and of a `top_hits` too.
 */
export function countHits({ search, roots }: Tree, counting: Counting): Hits {
  const { query, post_filter, knn, sub_searches, retriever, collapse } = search.body;
  const perHit = innerHitsIn({ query, post_filter, knn, sub_searches, retriever });
  const top = new Map<Aggregation, number>();

  function countTop(nodes: readonly Aggregation[], parent: Level): void {
    for (const node of nodes) {
      if (node.type === "top_hits") top.set(node, times(parent.filled, hitsOf(node.params, perHit)));
      else if (node.children.length > 0) countTop(node.children, levelOf(node, parent, "response", counting));
    }
  }

  countTop(roots, TOP);
  const size = pagingOf(search, "size") ?? DEFAULT_SIZE;
  const { inner_hits } = asObject(collapse ?? asObject(asObject(retriever).standard).collapse);
  const perGroup = sum(asList(inner_hits).map((inner) => hitsOf(asObject(inner), perHit)));
  return { page: (pagingOf(search, "from") ?? 0) + size, inner: times(size, perHit + perGroup), top };
}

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
