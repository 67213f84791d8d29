import { describeHeap } from "../../explain/heap-text.ts";
import { printable } from "../../explain/printable.ts";
import type { Count, Report, SearchReport } from "../../explain/report.ts";
import type { Search } from "../../search/search.ts";
import { formatBytes, formatCount } from "../../search/units.ts";
import { numberOf } from "./amounts.ts";
import { drawBadge } from "./badge.ts";
import { drawDiff } from "./diff.ts";
import { element } from "./dom.ts";
import { drawTree } from "./tree.ts";

const NOT_MEASURED =
  "This page reads no data, so these are upper bounds from the search alone. " +
  "The guard itself changes a search only once a measurement or the engine proves it over budget. " +
  "Policies that match a user are not applied here.";

/** `sent` holds the searches that the report is on, in its order. */
export function drawReport({ engine, searches }: Report, sent: Search[]): HTMLElement[] {
  const cards = searches.map((search, at) => {
    const position = searches.length > 1 ? [`Search ${at + 1} of ${searches.length}`] : [];
    const scope = [...position, search.targets.join(", ") || "all indices", `policy ${search.policy.name}`, engine];
    return drawSearch(search, sent[at], scope.join(" · "));
  });
  return [...cards, element("p", "muted footnote", NOT_MEASURED)];
}

function drawSearch(search: SearchReport, sent: Search | undefined, scope: string): HTMLElement {
  const { action, aggregations, changes, warnings, advice, error, rewritten } = search;
  const notes = [
    ...(error ? [drawNote("Reason", error.reason)] : []),
    ...changes.map(({ rule, description }) =>
      rule === "split" ? drawNote("Split", description) : drawNote("Edit", `${description} (${rule})`),
    ),
    ...(search.heap ? [drawNote("Heap", describeHeap(search.heap))] : []),
    ...(search.heavy ? [drawNote("Heavy", "It takes turns with other heavy searches.")] : []),
    ...warnings.map((warning) => drawNote("Warning", warning)),
    ...advice.map((line) => drawNote("Advice", line)),
  ];
  return element(
    "section",
    "card verdict",
    element(
      "div",
      "card-head",
      element("h2", "", drawBadge(action), " ", summaryOf(search)),
      element("p", "muted", printable(scope)),
    ),
    notes.length > 0 && element("dl", "notes", ...notes),
    aggregations.length > 0 && drawBudgets(search),
    aggregations.length > 0 ? drawTree(search) : element("p", "muted", "It has no aggregations."),
    rewritten &&
      sent &&
      changes.some(({ rule }) => rule !== "split") &&
      element("div", "", element("h3", "", "Rewrite"), drawDiff(sent, rewritten)),
  );
}

function summaryOf({ action, undecided, policy, culprit, pieces }: SearchReport): string {
  if (policy.mode === "off") return "Not inspected: the policy is off";
  if (undecided) return "At worst: it is undecided, so the guard measures it and tries it first";
  if (action === "pass") return "Forwarded as it is";
  if (action === "reject") return "Never reaches the cluster";
  if (action === "rewrite" && pieces) return `Answered whole, in about ${formatCount(pieces)} pieces`;
  if (action === "rewrite") return culprit.length > 0 ? "Capped to fit the budget" : "Edited, then forwarded";
  return "Forwarded as it is: the policy only observes";
}

const drawNote = (kind: string, text: string): HTMLElement =>
  element("div", kind.toLowerCase(), element("dt", "", kind), element("dd", "", printable(text)));

function drawBudgets({ estimate, policy, rewritten }: SearchReport): HTMLElement {
  const draw = (label: string, key: keyof typeof estimate, limit: number, format: (value: number) => string) => {
    const amount = (count: Count): HTMLElement =>
      element("strong", numberOf(count) > limit ? "over" : "", format(numberOf(count)));
    const before = estimate[key].atMost;
    const after = rewritten?.estimate[key].atMost ?? before;
    return element(
      "div",
      "",
      element("dt", "muted", label),
      element("dd", "", amount(before), ...(after === before ? [] : [" → ", amount(after)])),
      element("dd", "muted", `limit ${format(limit)}`),
    );
  };
  return element(
    "dl",
    "budgets",
    draw("Buckets", "buckets", policy.maxBuckets, formatCount),
    draw("Buckets on a shard", "bucketsPerShard", policy.maxBucketsPerShard, formatCount),
    draw("Memory on a shard", "memory", policy.maxMemory, formatBytes),
  );
}
