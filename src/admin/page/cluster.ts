import { rowsOf, type Sight } from "../../cluster/facts/sight.ts";
import { element } from "./dom.ts";

export const drawCluster = (sight: Sight): HTMLElement[] => [
  element(
    "dl",
    "seen",
    ...rowsOf(sight).map(([label, value]) =>
      element("div", "seen-fact", element("dt", "muted", label), element("dd", "", value)),
    ),
  ),
  ...sight.problems.map(({ cause, costs }) =>
    element(
      "div",
      "problem",
      element("p", "", cause),
      element("ul", "", ...costs.map((cost) => element("li", "", cost))),
    ),
  ),
];
