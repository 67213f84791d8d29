import type { Config } from "../../config/schema.ts";
import type { Index } from "../../search/catalog.ts";
import type { Engine } from "../../search/engine.ts";
import { asList, asObject, asString, type Json, type JsonObject } from "../../search/json.ts";
import { toInteger } from "../../search/numbers.ts";
import { TIERS } from "../../search/policy.ts";
import { anyGlobMatcher } from "../../search/targets.ts";

type Tiers = Config["upstream"]["tiers"];

export const SHARDS = "index.number_of_shards";
const HIDDEN = "index.hidden";
/** Set for as long as an index is closed. The state itself takes the cluster's `monitor` privilege to read. */
const CLOSED = "index.verified_before_close";
export const TIER_PREFERENCE = "index.routing.allocation.include._tier_preference";

const hasTierField = ({ name, tierClause }: Engine): boolean => name === "elasticsearch" && tierClause !== "none";

/** The tiers whose indices the list can tell. */
export const listedTiers = (tiers: Tiers, engine: Engine): readonly string[] =>
  hasTierField(engine) ? TIERS : Object.keys(tiers);

/** What to ask for, in the order in which `readIndexList` takes the replies. */
export function indexListPaths(tiers: Tiers, engine: Engine): string[] {
  const markers = hasTierField(engine)
    ? [TIER_PREFERENCE]
    : Object.values(tiers).flatMap(({ settings }) => Object.keys(settings));
  const settings = [...new Set([SHARDS, HIDDEN, CLOSED, ...markers])].map(encodeURIComponent).join();
  const paths = [
    `/_all/_settings/${settings}?expand_wildcards=all&flat_settings=true`,
    "/_alias?expand_wildcards=all",
    "/_resolve/index/*?expand_wildcards=all&filter_path=aliases,data_streams.name,data_streams.backing_indices",
  ];
  // Data streams and `_resolve` came with 7.9, which also stopped counting on each shard.
  return engine.counts === "shard" ? paths.slice(0, 2) : paths;
}

/** Sorted, so that equal lists compare equal whichever node gave them. Undefined where the reply is no list. */
export function readIndexList(
  [settingsByIndex = {}, aliasesByIndex = {}, resolved = {}]: readonly JsonObject[],
  tiers: Tiers,
  engine: Engine,
): Index[] | undefined {
  const dataStreams = namesByIndex(resolved.data_streams, "backing_indices");
  // Only this reply tells which indices an alias of a data stream leads to.
  const resolvedAliases = namesByIndex(resolved.aliases, "indices");
  const tiersOf = hasTierField(engine) ? preferredTier : tierFinder(tiers);
  const indices: Index[] = [];
  for (const name of Object.keys(settingsByIndex).sort()) {
    const settings = asObject(asObject(settingsByIndex[name]).settings);
    const shards = toInteger(settings[SHARDS]);
    if (shards === undefined) return undefined;
    const aliases = asObject(asObject(aliasesByIndex[name]).aliases);
    const streams = dataStreams.get(name) ?? [];
    const otherNames = [...new Set([...Object.keys(aliases), ...(resolvedAliases.get(name) ?? []), ...streams])].sort();
    indices.push({
      name,
      otherNames,
      hiddenAliases: otherNames.filter((alias) => asObject(aliases[alias]).is_hidden === true),
      inDataStream: streams.length > 0,
      shards,
      hidden: settings[HIDDEN] === "true",
      closed: settings[CLOSED] === "true",
      tiers: tiersOf(name, settings),
    });
  }
  return indices;
}

function namesByIndex(groups: Json | undefined, membersKey: string): Map<string, string[]> {
  const names = new Map<string, string[]>();
  for (const group of asList(groups).map(asObject)) {
    const name = String(group.name);
    for (const index of asList(group[membersKey]).map(String)) {
      if (!names.get(index)?.push(name)) names.set(index, [name]);
    }
  }
  return names;
}

/** `_tier` is the first of the preferences. With none, an index is in `data_content` or, on older releases, in no tier. */
export const preferredTier = (_: string, settings: JsonObject): string[] => [
  asString(settings[TIER_PREFERENCE])?.split(",")[0]?.trim() || "data_content",
];

/** A pattern is held against the index's own name only: an alias that it matches may also lead to hot indices. */
function tierFinder(tiers: Tiers): (name: string, settings: JsonObject) => string[] {
  const tests = Object.entries(tiers).map(([tier, members]) => ({
    tier,
    isNamed: anyGlobMatcher(members.indices),
    markers: Object.entries(members.settings),
  }));
  return (name, settings) =>
    tests
      .filter(
        ({ isNamed, markers }) =>
          isNamed(name) || (markers.length > 0 && markers.every(([key, value]) => settings[key] === value)),
      )
      .map(({ tier }) => tier);
}
