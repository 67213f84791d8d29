import type { Action } from "../../search/policy.ts";
import { formatCount } from "../../search/units.ts";
import { element } from "./dom.ts";

export const ACTION_LABELS: Record<Action, string> = {
  pass: "Pass",
  "would-rewrite": "Would rewrite",
  "would-reject": "Would reject",
  rewrite: "Rewrite",
  reject: "Reject",
};

export const drawBadge = (action: Action, times?: number): HTMLElement =>
  element("span", `badge ${action}`, ACTION_LABELS[action], times !== undefined && ` × ${formatCount(times)}`);
