import { type Catalog, expandsToHidden, type Index, resolveSearch } from "../search/catalog.ts";
import type { Cluster, Context } from "../search/context.ts";
import type { Engine } from "../search/engine.ts";
import { asObject, type JsonObject } from "../search/json.ts";
import { toInteger } from "../search/numbers.ts";
import { TIERS } from "../search/policy.ts";
import { aggregationsKey, isStatement, type Search } from "../search/search.ts";
import { joins } from "../search/statements.ts";
import { isWildcard } from "../search/targets.ts";
import { mayHaveLowerTimeBound } from "../search/time-bound.ts";
import type { Narrowing } from "./change.ts";
import {
  type Constraint,
  changesInnerScores,
  constrain,
  filtersHitsOnly,
  suggests,
  whyUnwrappable,
} from "./constrain.ts";
import { constraintOf, indicesIn, isRemote, type Reach, reachesAll, reachesOf } from "./reach.ts";

type Reaches = Reach<string[]>[];

/** One frozen shard can make a search wait for a download from the snapshot repository. */
export function excludeTiers(search: Search, context: Context): Narrowing {
  let isBounded: boolean | undefined;
  const reaches = reachesOf(context.policy, ({ tiers: { always, whenUnbounded } }) => {
    if (whenUnbounded.length > 0) isBounded ??= mayHaveLowerTimeBound(search);
    const tiers = [...new Set([...always, ...(isBounded ? [] : whenUnbounded)])];
    return tiers.length > 0 ? tiers : undefined;
  });
  if (reaches.length === 0) return {};
  const exclude = context.cluster.engine.tierClause === "none" ? excludeIndices : excludeByField;
  return exclude(search, reaches, context);
}

const tiersOf = (reaches: Reaches): string[] => [...new Set(reaches.flatMap(({ rule }) => rule))];

const describe = (reaches: Reaches): string =>
  `excluded ${tiersOf(reaches).join(", ")}${reaches.every(reachesAll) ? "" : " from some indices"}`;

const excludedAmong = (indices: readonly Index[], reaches: Reaches): Index[] =>
  reaches.flatMap((reach) =>
    indicesIn(
      reach,
      indices.filter(({ tiers }) => tiers.some((tier) => reach.rule.includes(tier))),
    ),
  );

function excludeByField(search: Search, reaches: Reaches, { cluster }: Context): Narrowing {
  const tiers = tiersOf(reaches);
  // The clause goes in all the same: an index may have entered the tier since the list was read.
  const isPrecaution = readsNone(search, reaches, cluster);
  const warnings = isPrecaution ? [] : leaks(search, tiers);
  if (whyUnwrappable(search) || (isPrecaution && changesInnerScores(search))) return { warnings };
  if (cluster.engine.name === "unknown")
    warnings.push(`${tiers.join(", ")} may still be read: the engine is not known`);

  const constraint = tierConstraint(search, reaches, cluster.engine);
  const rewrite = constrain(search, constraint);
  const tierFilter = { bool: { [constraint.occur]: constraint.query } };
  if (!rewrite) return { warnings, tierFilter };
  // Only a write-blocked index, as a frozen one is, makes the engine look for shards to skip by itself.
  const needsPreFilter =
    search.kind === "search" &&
    !cluster.engine.isServerless &&
    tiers.some((tier) => tier !== "data_frozen") &&
    !search.params.has("pre_filter_shard_size");
  const params = needsPreFilter ? { ...rewrite.params, pre_filter_shard_size: "1" } : rewrite.params;
  const description = describe(reaches);
  return {
    change: { ...rewrite, params, rule: "exclude-tiers", description, ...(isPrecaution && { isPrecaution }) },
    warnings,
    tierFilter,
  };
}

function tierConstraint(search: Search, reaches: Reaches, { tierClause }: Engine): Constraint {
  // A remote cluster may be of a release where an index can have no tier, which a list of tiers would hide.
  if (tierClause !== "others" || isRemote(search) || search.body.pit !== undefined) {
    return constraintOf(search, reaches, "must_not", (tiers) => ({ terms: { _tier: tiers } }));
  }
  return constraintOf(search, reaches, "filter", (tiers) => {
    const others = TIERS.filter((tier) => !tiers.includes(tier));
    if (search.kind !== "index-filter") return { terms: { _tier: others } };
    // An index with no mapping has no `_tier` either. `terms` rules it out, and `match` leaves it in.
    return { bool: { should: others.map((tier) => ({ match: { _tier: tier } })) } };
  });
}

/** Whether the list knows all that the search reads, and none of it is excluded. */
function readsNone(search: Search, reaches: Reaches, { catalog, engine }: Cluster): boolean {
  if (!catalog || engine.name === "unknown" || tiersOf(reaches).some((tier) => !catalog.tiers.includes(tier)))
    return false;
  const { indices, unresolved } = resolveSearch(catalog, search);
  const isListed = unresolved.every(({ cluster, pattern }) => cluster === undefined && isWildcard(pattern));
  return isListed && excludedAmong(indices, reaches).length === 0;
}

/** For an engine with no `_tier` field. Naming what to leave out never hides an index that is newer than the catalog. */
function excludeIndices(search: Search, reaches: Reaches, { cluster: { catalog }, policy }: Context): Narrowing {
  const tiers = tiersOf(reaches);
  const unknown = isRemote(search) ? tiers : tiers.filter((tier) => !catalog?.tiers.includes(tier));
  // The built-in policy also meets clusters that have no tiers at all, where a warning would be noise.
  const warnings =
    unknown.length > 0 && policy.name !== "stack-monitoring"
      ? [`${unknown.join(", ")} may still be read: its indices are not known (see upstream.tiers)`]
      : [];
  if (!catalog) return { warnings };
  const { indices } = resolveSearch(catalog, search);
  const names = excludedAmong(indices, reaches).map(({ name }) => name);
  if (names.length === 0) return { warnings };

  const leftOut = new Set([...names, ...gainedByExcluding(search, indices)]);
  // With no index left, the reply would have no aggregations at all.
  const leavesSome = indices.some(({ name, closed }) => !closed && !leftOut.has(name));
  const targets = leavesSome && !isStatement(search.kind) ? targetsWithout(search, [...leftOut]) : undefined;
  const pathSuffices = targets !== undefined && isSkipped(catalog, { ...search, targets }, new Set(names));
  if (!pathSuffices) warnings.push(...leaks(search, tiers));
  const isWrappable = !whyUnwrappable(search) && !(pathSuffices && changesInnerScores(search));
  const constraint: Constraint = { occur: "must_not", query: { terms: { _index: names } } };
  const rewrite = isWrappable ? constrain(search, constraint) : undefined;
  // What the search still reads must stay visible to its probes.
  const tierFilter = isWrappable ? { bool: { must_not: constraint.query } } : undefined;
  if (!rewrite && !targets) return { warnings, tierFilter };
  // An index that is gone by now must not turn the search into a 404.
  const params = targets ? { ...rewrite?.params, ignore_unavailable: "true" } : rewrite?.params;
  const description = describe(reaches);
  return {
    change: { edits: rewrite?.edits ?? [], targets, params, rule: "exclude-tiers", description },
    warnings,
    tierFilter,
  };
}

const namesEverything = (targets: readonly string[]): boolean => ["", "_all", "*"].includes(targets.join());

/** `*` alone follows no alias. Beside an exclusion it does, and would reach the hidden indices behind them. */
function gainedByExcluding({ targets, params }: Search, indices: Index[]): string[] {
  if (!namesEverything(targets) || expandsToHidden(params)) return [];
  return indices.filter(({ hidden, inDataStream }) => hidden && !inDataStream).map(({ name }) => name);
}

const isSkipped = (catalog: Catalog, search: Search, names: Set<string>): boolean =>
  !resolveSearch(catalog, search).indices.some(({ name }) => names.has(name));

/** The engines refuse a request line of over 4 kB, which also holds the parameters. */
const LONGEST_TARGETS = 3000;

/** `-name` in the path is the one form that skips shards here. It needs a wildcard before it. */
function targetsWithout({ targets, params, body }: Search, names: string[]): string[] | undefined {
  const given = namesEverything(targets) ? ["*"] : targets;
  const named = given.filter((target) => !target.startsWith("-"));
  const toleratesMissing = named.every(isWildcard) || /^(true)?$/.test(params.get("ignore_unavailable") ?? "false");
  if (body.pit !== undefined || !named.some(isWildcard) || !toleratesMissing) return undefined;
  const excluded = new Set(given);
  const all = [...given, ...names.map((name) => `-${name}`).filter((exclusion) => !excluded.has(exclusion))];
  const line = encodeURIComponent([...all, ...params].join()).length;
  return all.length > given.length && line <= LONGEST_TARGETS ? all : undefined;
}

/** The parts of a search that read an index whatever its query says. */
function leaks(search: Search, tiers: readonly string[]): string[] {
  const found = new Set(suggests(search) ? ["a suggester"] : []);
  const visit = (holder: JsonObject): void => {
    for (const definition of Object.values(asObject(holder[aggregationsKey(holder)])).map(asObject)) {
      if (definition.global !== undefined) found.add("a global aggregation");
      if (toInteger(asObject(definition.terms).min_doc_count) === 0) found.add("terms with min_doc_count 0");
      visit(definition);
    }
  };
  visit(search.body);
  const named = tiers.join(", ");
  const obstacle = whyUnwrappable(search);
  if (obstacle) return [`${named} is still read: ${obstacle}`];
  if (joins(search)) return ["LOOKUP JOIN reads its index in any tier"];
  if (filtersHitsOnly(search)) return [`${named} is still read: a query would change the scores of inner_hits`];
  return [...found].map((what) => `${what} ignores the query, and still reads ${named}`);
}
