import { printable } from "../../explain/printable.ts";
import type { AggregationReport, SearchReport } from "../../explain/report.ts";
import { describeRange, describeShare, numberOf } from "./amounts.ts";
import { type Child, element } from "./dom.ts";

export const drawTree = ({ aggregations, culprit, estimate, policy }: SearchReport): HTMLElement =>
  element(
    "div",
    "tree",
    element(
      "div",
      "node legend",
      element("h3", "", "Aggregations"),
      element("span", "count", "Buckets"),
      element("span", "share", "Share of the budget"),
    ),
    drawLevel(aggregations, culprit, policy.maxBuckets),
    drawSurplus(numberOf(estimate.buckets.atMost) - bucketsIn(aggregations), policy.maxBuckets),
  );

const bucketsIn = (nodes: AggregationReport[]): number =>
  nodes.reduce((sum, { buckets, children }) => sum + numberOf(buckets.atMost) + bucketsIn(children), 0);

/** Makes the rows add up to the estimate. */
const drawSurplus = (surplus: number, budget: number): Child =>
  Number.isSafeInteger(surplus) &&
  surplus > 0 &&
  element(
    "div",
    "node surplus",
    element("span", "muted", "Counted by the engine, but not in the response"),
    element("span", "count", describeRange({ atLeast: 0, atMost: surplus })),
    drawShare(surplus / budget),
  );

function drawLevel(nodes: AggregationReport[], culprit: string[], budget: number): HTMLElement {
  const items = nodes.map((node) => {
    const isOnPath = node.name === culprit[0];
    const below = node.children.length > 0 && drawLevel(node.children, isOnPath ? culprit.slice(1) : [], budget);
    return element("li", "", drawNode(node, isOnPath && culprit.length === 1, budget), below);
  });
  return element("ul", "", ...items);
}

function drawNode({ name, type, detail, buckets }: AggregationReport, isCulprit: boolean, budget: number): HTMLElement {
  const hasBuckets = buckets.atMost !== 0;
  return element(
    "div",
    isCulprit ? "node culprit" : "node",
    element(
      "span",
      "label",
      element("code", "name", printable(name)),
      isCulprit && element("span", "badge reject", "Culprit"),
      element("span", "muted", printable(detail ? `${type} · ${detail}` : type)),
    ),
    hasBuckets && element("span", "count", describeRange(buckets)),
    hasBuckets && drawShare(numberOf(buckets.atMost) / budget),
  );
}

function drawShare(share: number): HTMLElement {
  const fill = element("span", "fill");
  fill.style.width = `${Math.min(share, 1) * 100}%`;
  const bar = element("span", "bar", fill);
  return element("span", share > 1 ? "share over" : "share", bar, element("span", "", describeShare(share)));
}
