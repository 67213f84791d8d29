import { type ClusterStatus, rowsOf } from "../../cluster/facts/status.ts";
import { element } from "./dom.ts";

export const drawCluster = (status: ClusterStatus): HTMLElement[] => [
  element(
    "dl",
    "seen",
    ...rowsOf(status).map(([label, value]) =>
      element("div", "seen-fact", element("dt", "muted", label), element("dd", "", value)),
    ),
  ),
  ...status.problems.map(({ cause, costs }) =>
    element(
      "div",
      "problem",
      element("p", "", cause),
      element("ul", "", ...costs.map((cost) => element("li", "", cost))),
    ),
  ),
];
