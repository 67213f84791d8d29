import { describePath } from "../estimate/tree/tree.ts";
import { formatBytes, formatCount } from "../search/units.ts";
import { describeHeap } from "./heap-text.ts";
import { printable, printableLines } from "./printable.ts";
import type { AggregationReport, Count, EstimateReport, Report, SearchReport } from "./report.ts";
import { worstOutcomeOf } from "./worst-outcome.ts";

type Row = string[];

/** A longer cell overflows, so that one long name does not widen every line. */
const WIDEST_COLUMN = 60;

/** The report for a person at a terminal. */
export function formatReport({ engine, team, searches }: Report): string {
  const heading = (at: number): string => (searches.length > 1 ? `Search ${at + 1} of ${searches.length}\n` : "");
  return `${searches.map((search, at) => heading(at) + formatSearch(search, engine, team)).join("\n\n\n")}\n`;
}

function formatSearch(search: SearchReport, engine: string, team: Report["team"]): string {
  const { targets, fingerprint, policy, aggregations, culprit, rewritten } = search;
  const scope = [
    ["Indices", targets.join() || "all"],
    ["Engine", engine],
    ["Policy", policy.mode === "enforce" ? policy.name : `${policy.name} (mode: ${policy.mode})`],
    ...(team ? [["Team", `${team.name} (weight ${team.weight}, ${team.priority} priority)`]] : []),
    ["Fingerprint", fingerprint],
  ];
  const tree = [["Aggregation", "Type", "Buckets"], ...treeRows(aggregations, culprit, undefined)];
  const measured = measuredRows(aggregations, []);
  return [
    table(scope),
    aggregations.length > 0 ? `${table(tree)}\n\n${table(budgetRows(search))}` : "No aggregations.",
    ...(measured.length > 0 ? [table([["Measured", "Values", "Distinct or span"], ...measured])] : []),
    table([["Verdict", verdictOf(search)], ...noteRows(search)]),
    ...(rewritten && search.changes.some(({ rule }) => rule !== "split") ? [formatRewritten(rewritten)] : []),
  ].join("\n\n");
}

function treeRows(nodes: AggregationReport[], culprit: readonly string[], indent: string | undefined): Row[] {
  return nodes.flatMap(({ name, type, detail, buckets, children }, at) => {
    const [branch, trunk] = at === nodes.length - 1 ? ["└─ ", "   "] : ["├─ ", "│  "];
    const isOnPath = name === culprit[0];
    const row = [
      indent === undefined ? name : indent + branch + name,
      detail ? `${type}, ${detail}` : type,
      buckets.atMost === 0 ? "" : formatRange(buckets, formatCount),
      isOnPath && culprit.length === 1 ? "<- culprit" : "",
    ];
    return [row, ...treeRows(children, isOnPath ? culprit.slice(1) : [], indent === undefined ? "" : indent + trunk)];
  });
}

function measuredRows(nodes: AggregationReport[], above: AggregationReport[]): Row[] {
  return nodes.flatMap((node) => {
    const path = [...above, node];
    const below = measuredRows(node.children, path);
    if (!node.measured) return below;
    const { values, distinct, min, max } = node.measured;
    const format = node.type === "date_histogram" ? formatDate : String;
    const spread =
      min === undefined || max === undefined ? formatRange(distinct, formatCount) : `${format(min)} to ${format(max)}`;
    return [[describePath(path), formatRange({ atLeast: values, atMost: values }, formatCount), spread], ...below];
  });
}

/** A long holds dates that JavaScript does not. */
const formatDate = (millis: number): string => new Date(millis).toJSON() ?? String(millis);

function budgetRows({ estimate, policy, rewritten }: SearchReport): Row[] {
  const row = (label: string, key: keyof EstimateReport, limit: number, format: (value: number) => string): Row => [
    label,
    formatRange(estimate[key], format),
    format(limit),
    rewritten ? formatRange(rewritten.estimate[key], format) : "",
  ];
  return [
    ["", "Estimate", "Limit", rewritten ? "Rewritten" : ""],
    row("Buckets", "buckets", policy.maxBuckets, formatCount),
    row("Buckets on a shard", "bucketsPerShard", policy.maxBucketsPerShard, formatCount),
    ...(estimate.memory.atMost === 0 ? [] : [row("Memory on a shard", "memory", policy.maxMemory, formatBytes)]),
  ];
}

function verdictOf(search: SearchReport): string {
  const [{ action, undecided }, worst] = [search, worstOutcomeOf(search)];
  if (!undecided || !worst) return action;
  return `May be ${worst}${action.startsWith("would-") ? ", once the policy is enforced" : ""}`;
}

const noteRows = ({ undecided, changes, warnings, advice, error, pieces, heavy, heap }: SearchReport): Row[] => [
  ...(undecided
    ? [["Undecided", "This report is the worst case. The guard tries the search as it is, and acts only on proof."]]
    : []),
  ...(error ? [["Reason", error.reason]] : []),
  ...changes.map(({ rule, description }) =>
    rule === "split" ? ["Split", description] : ["Edit", `${description} (${rule})`],
  ),
  ...(pieces ? [["Pieces", `about ${formatCount(pieces)}, joined into the exact answer`]] : []),
  ...(heap ? [["Heap", describeHeap(heap)]] : []),
  ...(heavy ? [["Heavy", "It takes turns with other heavy searches."]] : []),
  ...warnings.map((warning) => ["Warning", warning]),
  ...advice.map((line) => ["Advice", line]),
];

function formatRewritten({ targets, params, body }: NonNullable<SearchReport["rewritten"]>): string {
  const query = new URLSearchParams(params).toString();
  const heading = `Rewritten, for ${targets.join() || "all indices"}${query && ` with ?${query}`}:`;
  return `${printable(heading)}\n${printableLines(body)}`;
}

function formatRange(
  { atLeast = 0, atMost }: { atLeast?: Count; atMost: Count },
  format: (value: number) => string,
): string {
  if (atMost === "unbounded" || atLeast === "unbounded") return "unbounded";
  if (atLeast === atMost) return format(atMost);
  return atLeast === 0 ? `up to ${format(atMost)}` : `${format(atLeast)} to ${format(atMost)}`;
}

export function table(rows: Row[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widest = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const widths = (cells[0] ?? []).map((_, column) => Math.min(widest(column), WIDEST_COLUMN));
  const line = (row: Row): string => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ");
  return cells.map((row) => line(row).trimEnd()).join("\n");
}
