import { formatBytes } from "../search/units.ts";
import type { HeapReport } from "./report.ts";

/** For the terminal and the admin page. */
export function describeHeap({ bytes, measured, limit, culprit }: HeapReport): string {
  const amount =
    bytes === "unbounded"
      ? "unbounded until it is measured"
      : `${measured ? "about" : "at worst"} ${formatBytes(bytes)}`;
  return `${amount}${limit ? `, of the ${formatBytes(limit)} that a node can give` : ""}; mostly ${culprit}`;
}
