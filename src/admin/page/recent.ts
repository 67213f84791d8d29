import { printable } from "../../explain/printable.ts";
import { ACTIONS } from "../../search/policy.ts";
import { formatBytes, formatCount } from "../../search/units.ts";
import type { DecisionGroup } from "../../telemetry/recent-decisions.ts";
import { numberOf } from "./amounts.ts";
import { drawBadge } from "./badge.ts";
import { type Child, element } from "./dom.ts";

export function drawRecent(groups: DecisionGroup[]): HTMLElement {
  if (groups.length > 0) return element("ol", "", ...groups.map(drawGroup));
  return element(
    "div",
    "empty",
    element("strong", "", "Nothing rewritten or rejected in the last hour"),
    element(
      "p",
      "muted",
      "Point a client at the guard in place of the cluster. Searches that break a rule appear here " +
        "within seconds, in observe mode too. Searches that pass are not listed.",
    ),
  );
}

function drawGroup(group: DecisionGroup): HTMLElement {
  const { fingerprint, counts, estimate, culprit, lastSeen } = group;
  const badges = ACTIONS.flatMap((action) => (counts[action] ? [drawBadge(action, counts[action])] : []));
  const weight = element("span", "", element("strong", "", formatCount(numberOf(estimate))), " buckets");
  const facts = [
    ...drawFact("Index", group.indices),
    ...drawFact("User", group.users),
    ...drawFact("Panel", group.panels),
    ...drawFact("Opaque id", group.opaqueIds),
    ...drawFact("Rule", group.rules),
    ...drawFact("Heap", group.heapBytes ? [`about ${formatBytes(group.heapBytes)} on a node`] : []),
    ...drawFact("Pieces", group.pieces ? [formatCount(group.pieces)] : []),
    ...drawFact("Policy", [group.policy]),
  ];
  return element(
    "li",
    "decision",
    element("div", "card-head", weight, element("span", "badges", ...badges)),
    culprit !== "" && element("code", "name", printable(culprit)),
    element("dl", "", ...facts),
    element(
      "div",
      "card-head muted",
      element("code", "", fingerprint),
      element("span", "", `last at ${new Date(lastSeen).toLocaleTimeString()}`),
    ),
  );
}

const drawFact = (label: string, values: string[]): Child[] =>
  values.length > 0 ? [element("dt", "muted", label), element("dd", "", printable(values.join(", ")))] : [];
