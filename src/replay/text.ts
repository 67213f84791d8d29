import { printable } from "../explain/printable.ts";
import { table } from "../explain/text.ts";
import { formatCount } from "../search/units.ts";
import { type Counts, type FingerprintReport, type ReplayReport, searchesIn } from "./report.ts";

const MOST_ROWS = 20;
const COUNTS = ["Pass", "Rewrite", "Reject", "Unmeasured"];

const cellsOf = ({ pass, rewrite, reject, unmeasured }: Counts): string[] =>
  [pass, rewrite, reject, unmeasured].map(formatCount);

/** The report for a person at a terminal. */
export function formatReplay(report: ReplayReport, hadCluster: boolean): string {
  const totals = [
    ["Engine", "Searches", ...COUNTS],
    [report.engine, formatCount(searchesIn(report)), ...cellsOf(report)],
  ];
  const parts = [
    table(totals),
    formatUndecided(report),
    formatUnmeasured(report, hadCluster),
    formatRangeLost(report),
    formatHeaviest(report),
    formatUnreadable(report),
  ];
  return `${parts.filter(Boolean).join("\n\n")}\n`;
}

function formatUndecided({ undecided }: ReplayReport): string {
  if (undecided === 0) return "";
  return `Undecided searches: ${formatCount(undecided)}. They count by their worst case, but serve tries them as they are.`;
}

function formatUnmeasured({ unmeasured }: ReplayReport, hadCluster: boolean): string {
  if (unmeasured === 0) return "";
  const cause = hadCluster ? "The cluster failed or refused to measure them." : "Give --upstream to measure them.";
  return `Unmeasured verdicts rest on no measurement, so those searches may fare otherwise in serve.\n${cause}`;
}

function formatRangeLost({ rangeLost }: ReplayReport): string {
  if (rangeLost === 0) return "";
  const cause = "A shard logs a range without its ends when it holds all of the shard's documents.";
  return `Searches that lost a range in the slow log, and may fare better in serve: ${formatCount(rangeLost)}, marked *.\n${cause}`;
}

function formatHeaviest(report: ReplayReport): string {
  const shown = report.fingerprints.slice(0, MOST_ROWS);
  if (shown.length === 0) return "";
  const heading = ["Fingerprint", ...COUNTS, "Buckets", "Line", "Policy", "Index"];
  const [head, ...rows] = table([heading, ...shown.map(rowOf)]).split("\n");
  const reasoned = shown.flatMap(({ reason, pieces }, at) =>
    reason ? [rows[at], `  ${printable(reason)}${pieces ? ` (about ${formatCount(pieces)} pieces)` : ""}`] : [rows[at]],
  );
  const left = shown.reduce((searches, counts) => searches - searchesIn(counts), searchesIn(report));
  const more = left > 0 ? [`Searches with lighter fingerprints: ${formatCount(left)}. --json lists more.`] : [];
  return [head, ...reasoned, ...more].join("\n");
}

function rowOf(group: FingerprintReport): string[] {
  const { fingerprint, estimate, line, policy, index, rangeLost } = group;
  const buckets = estimate === "unbounded" ? estimate : formatCount(estimate);
  return [
    rangeLost > 0 ? `${fingerprint}*` : fingerprint,
    ...cellsOf(group),
    buckets,
    String(line),
    policy,
    index || "all",
  ];
}

function formatUnreadable({ unreadable: { count, first } }: ReplayReport): string {
  if (count === 0) return "";
  const named = first.slice(0, MOST_ROWS).map(({ line, reason }) => printable(`  Line ${line}: ${reason}`));
  const more = count > named.length ? [`  and ${formatCount(count - named.length)} more`] : [];
  return [`Unreadable lines: ${formatCount(count)}`, ...named, ...more].join("\n");
}
