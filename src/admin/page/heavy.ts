import { printable } from "../../explain/printable.ts";
import { formatCount, formatDuration, SECOND } from "../../search/units.ts";
import type { CallerRow, Overview } from "../../telemetry/admission-overview.ts";
import { element } from "./dom.ts";

export function drawOverview(overview: Overview): HTMLElement[] {
  const { callers } = overview;
  if (callers.length === 0) return [element("p", "muted", `None is running. ${describeRoom(overview)}`)];
  return [element("p", "muted", describeRoom(overview)), element("ol", "", ...callers.map(drawCaller))];
}

function describeRoom({ limit, room, callers }: Overview): string {
  if (!room) return limit === null ? "Nothing limits them now." : `Up to ${formatCount(limit)} at once.`;
  const share = `They may use ${formatCount(room.threads - room.reserve)} of the cluster's ${formatCount(room.threads)} search threads.`;
  if (callers.length === 0 || !room.isReported) return share;
  const own = callers.reduce((sum, { threads }) => sum + threads, 0);
  const others =
    room.busy > own
      ? ` Other replicas, light searches or direct callers account for ${formatCount(room.busy - own)}.`
      : "";
  return `${share} Shard requests running or queued: ${formatCount(room.busy)}.${others}`;
}

function drawCaller({
  user,
  address,
  viewer,
  fingerprint,
  running,
  waiting,
  threads,
  waitedMs,
}: CallerRow): HTMLElement {
  const name = [viewer && user ? `${viewer} as ${user}` : (viewer ?? user), address].filter(Boolean).join(" at ");
  const details = [
    threads > 0 && `Holds ${formatCount(threads)} ${threads === 1 ? "thread" : "threads"}.`,
    waitedMs >= SECOND && `Has waited ${formatDuration(Math.round(waitedMs / SECOND) * SECOND)}.`,
  ];
  return element(
    "li",
    "decision",
    element(
      "div",
      "card-head",
      element("strong", "", printable(name)),
      element("span", "", `${formatCount(running)} running, ${formatCount(waiting)} waiting`),
    ),
    element("p", "muted", details.filter(Boolean).join(" ")),
    drawBlockLines(fingerprint),
  );
}

/** To paste into the configuration file. */
const drawBlockLines = (fingerprint: string): HTMLElement =>
  element("pre", "block-lines", `block:\n  - fingerprint: "${fingerprint}"\n    reason: Too heavy for this cluster.`);
