import { expect, test } from "vitest";
import { Catalog } from "../../src/search/catalog.ts";
import { TIERS } from "../../src/search/policy.ts";
import { judge } from "../support/searches.ts";

const tiers = { exclude: ["data_frozen"] };
const frozen = { terms: { _tier: ["data_frozen"] } };
const named = (..._index) => ({ terms: { _index } });
const index = (name, more = {}) => ({
  name,
  otherNames: [],
  shards: 1,
  hidden: false,
  tiers: ["data_frozen"],
  ...more,
});
const catalog = new Catalog(
  [index("logs-a"), index("logs-audit"), index("logs-secret", { hidden: true }), index("shop")],
  TIERS,
);
const policies = [
  { name: "audit", match: { index: ["logs-audit"] } },
  { name: "logs", match: { index: ["logs-*"] }, tiers },
];

const not = (query) => ({ bool: { must_not: [query] } });

test("the indices of one policy need no condition", () => {
  const { search, inputs } = judge({}, { policies, catalog, targets: ["logs-a"] });
  expect(search.body.query.bool.must_not).toEqual([frozen]);
  expect(inputs.subject.narrowed.tierFilters).toEqual([{ bool: { must_not: frozen } }]);
});

test.for([
  ["logs-*", named("logs-audit")],
  ["logs-a,shop", not(named("logs-*"))],
  ["logs-secret,shop", not(named("logs-*", "logs-secret"))],
  ["east:logs-a,shop", not(named("logs-*", "*:logs-*"))],
  // Every listed match is of one policy, but the next index that is made may not be.
  ["*-a", not(named("logs-*"))],
] as const)("the query and the tier filter of %s spare %j", ([targets, spared]) => {
  const { search, inputs } = judge({}, { policies, catalog, targets: targets.split(",") });
  const clause = { bool: { filter: [{ bool: { should: [not(frozen), spared] } }] } };
  expect(search.body.query.bool.filter).toEqual([clause]);
  expect(inputs.subject.narrowed.tierFilters).toEqual([{ bool: { filter: clause } }]);
});

test("a pattern with a dot finds a data stream that is hidden", () => {
  const backing = index(".ds-logs-b-000001", { hidden: true, inDataStream: true, otherNames: ["logs-b"] });
  const options = { policies, catalog: new Catalog([backing, index("shop")], TIERS), targets: ["logs-b", "shop"] };
  expect(judge({}, options).search.text).toContain('{"_index":["logs-*",".ds-logs-*"]}');
});

test("policies that exclude the same tiers need no condition", () => {
  const { search } = judge({}, { defaults: { tiers }, policies, catalog, targets: [] });
  expect(search.body.query.bool.must_not).toEqual([frozen]);
});

test("a policy with no index among those read adds nothing", () => {
  const unused = [{ name: "unused", match: { index: ["metrics-*"] }, lookback: { max: "1d" } }];
  const { changes } = judge({}, { defaults: { tiers }, policies: unused, catalog, targets: ["*"] });
  expect(changes.map(({ rule }) => rule)).toEqual(["exclude-tiers"]);
});
