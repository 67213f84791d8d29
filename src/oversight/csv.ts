import { OUTCOMES, type UsageRow } from "./views.ts";

/** A spreadsheet takes a cell that starts with one of these for a formula, also after blanks. */
const FORMULA = /^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|^[\t\r]/;

const cellOf = (text: string): string => `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;

export function usageAsCsv(rows: readonly UsageRow[]): string {
  const lines = rows.map(({ name, team = "", summary = "", searches, tookMs, waitedMs, replyBytes, outcomes }) => [
    ...[name, team, summary].map(cellOf),
    ...[searches, tookMs, waitedMs, replyBytes, ...OUTCOMES.map((outcome) => outcomes[outcome] ?? 0)],
  ]);
  const head = ["name", "team", "summary", "searches", "tookMs", "waitedMs", "replyBytes", ...OUTCOMES];
  return [head, ...lines].map((cells) => `${cells.join()}\r\n`).join("");
}
