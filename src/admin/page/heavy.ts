import type { Roster, RosterRow } from "../../admission/roster.ts";
import { printable } from "../../explain/printable.ts";
import { formatCount } from "../../search/units.ts";
import { element } from "./dom.ts";

export function drawRoster({ limit, callers }: Roster): HTMLElement[] {
  const rule = limit === null ? "Admission is off, so none waits." : `Up to ${formatCount(limit)} at once.`;
  if (callers.length === 0) return [element("p", "muted", `None is running. ${rule}`)];
  return [element("p", "muted", rule), element("ol", "", ...callers.map(drawCaller))];
}

const drawCaller = ({ user, address, fingerprint, running, waiting }: RosterRow): HTMLElement =>
  element(
    "li",
    "decision",
    element(
      "div",
      "card-head",
      element("strong", "", printable([user, address].filter(Boolean).join(" at "))),
      element("span", "", `${formatCount(running)} running, ${formatCount(waiting)} waiting`),
    ),
    drawBlockLines(fingerprint),
  );

/** To paste into the configuration file. */
const drawBlockLines = (fingerprint: string): HTMLElement =>
  element("pre", "block-lines", `block:\n  - fingerprint: "${fingerprint}"\n    reason: Too heavy for this cluster.`);
