import { type Catalog, expandsToHidden, type Index, resolveSearch } from "../search/catalog.ts";
import type { Context } from "../search/context.ts";
import { asObject, type JsonObject } from "../search/json.ts";
import { toInteger } from "../search/numbers.ts";
import { TIERS } from "../search/policy.ts";
import { aggregationsKey, hasLowerTimeBound, type Search } from "../search/search.ts";
import { isWildcard, readTargets } from "../search/targets.ts";
import type { Narrowing } from "./change.ts";
import { type Constraint, constrain, suggests } from "./constrain.ts";

export function excludedTiers(search: Search, { policy: { tiers } }: Context): readonly string[] {
  if (tiers.whenUnbounded.length === 0 || hasLowerTimeBound(search)) return tiers.always;
  return [...new Set([...tiers.always, ...tiers.whenUnbounded])];
}

/** One frozen shard can make a search wait for a download from the snapshot repository. */
export function excludeTiers(search: Search, context: Context): Narrowing {
  const tiers = excludedTiers(search, context);
  if (tiers.length === 0) return {};
  const { engine } = context.cluster;
  if (engine.tierClause === "none") return excludeIndices(search, tiers, context);

  // A remote cluster may be of a release where an index can have no tier, which a list of tiers would hide.
  const namesOthers = engine.tierClause === "others" && !isRemote(search) && search.body.pit === undefined;
  const constraint: Constraint = namesOthers
    ? { occur: "filter", query: { terms: { _tier: TIERS.filter((tier) => !tiers.includes(tier)) } } }
    : { occur: "must_not", query: { terms: { _tier: [...tiers] } } };
  const rewrite = constrain(search, constraint);
  const warnings = leaks(search, tiers);
  if (engine.name === "unknown") warnings.push(`${tiers.join(", ")} may still be read: the engine is not known`);
  const fence = { bool: { [constraint.occur]: constraint.query } };
  if (!rewrite) return { warnings, fence };
  // Only a write-blocked index, as a frozen one is, makes the engine look for shards to skip by itself.
  const needsPreFilter =
    search.kind === "search" &&
    tiers.some((tier) => tier !== "data_frozen") &&
    !search.params.has("pre_filter_shard_size");
  const params = needsPreFilter ? { ...rewrite.params, pre_filter_shard_size: "1" } : rewrite.params;
  return {
    change: { ...rewrite, params, rule: "exclude-tiers", description: `excluded ${tiers.join(", ")}` },
    warnings,
    fence,
  };
}

const isRemote = ({ targets }: Search): boolean => readTargets(targets).some(({ cluster }) => cluster !== undefined);

/** For an engine with no `_tier` field. Naming what to leave out never hides an index that is newer than the catalog. */
function excludeIndices(
  search: Search,
  tiers: readonly string[],
  { cluster: { catalog }, policy }: Context,
): Narrowing {
  const unknown = isRemote(search) ? tiers : tiers.filter((tier) => !catalog?.tiers.includes(tier));
  // The built-in policy also meets clusters that have no tiers at all, where a warning would be noise.
  const warnings =
    unknown.length > 0 && policy.name !== "stack-monitoring"
      ? [`${unknown.join(", ")} may still be read: its indices are not known (see upstream.tiers)`]
      : [];
  if (!catalog) return { warnings };
  const { indices } = resolveSearch(catalog, search);
  const names = indices.filter((index) => index.tiers.some((tier) => tiers.includes(tier))).map(({ name }) => name);
  if (names.length === 0) return { warnings };

  const rewrite = constrain(search, { occur: "must_not", query: { terms: { _index: names } } });
  const leftOut = new Set([...names, ...gainedByExcluding(search, indices)]);
  // With no index left, the reply would have no aggregations at all.
  const leavesSome = indices.some(({ name, closed }) => !closed && !leftOut.has(name));
  const targets = leavesSome ? targetsWithout(search, [...leftOut]) : undefined;
  if (!targets || !isSkipped(catalog, { ...search, targets }, new Set(names))) warnings.push(...leaks(search, tiers));
  const fence = { bool: { must_not: { terms: { _index: names } } } };
  if (!rewrite && !targets) return { warnings, fence };
  // An index that is gone by now must not turn the search into a 404.
  const params = targets ? { ...rewrite?.params, ignore_unavailable: "true" } : rewrite?.params;
  const description = `excluded ${tiers.join(", ")}`;
  return {
    change: { edits: rewrite?.edits ?? [], targets, params, rule: "exclude-tiers", description },
    warnings,
    fence,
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
  return [...found].map((what) => `${what} ignores the query, and still reads ${tiers.join(", ")}`);
}
