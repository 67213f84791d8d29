import { structuredPatch } from "diff";
import { applyEdits, format } from "jsonc-parser";
import { printable } from "../../explain/printable.ts";
import type { SearchReport } from "../../explain/report.ts";
import type { Search } from "../../search/search.ts";
import { element } from "./dom.ts";

type Rewritten = NonNullable<SearchReport["rewritten"]>;

// Wrapping a query indents all of it, which is no change worth showing.
const DIFF_OPTIONS = { context: 2, ignoreWhitespace: true, timeout: 1000 };

export function drawDiff(sent: Search, rewritten: Rewritten): HTMLElement {
  const before = layOut({ targets: sent.targets, params: Object.fromEntries(sent.params), body: sent.text });
  const after = layOut(rewritten);
  const hunks = structuredPatch("", "", before, after, "", "", DIFF_OPTIONS)?.hunks;
  const changes = hunks?.map(({ lines }) => element("div", "hunk", ...lines.map(drawLine)));
  const whole = element("details", "", element("summary", "", "The whole rewritten search"), element("pre", "", after));
  whole.open = changes === undefined;
  return element("div", "", changes && element("div", "diff", ...changes), whole);
}

/** Moves white space only: parsing the body would round its large integers. */
function layOut({ targets, params, body }: Omit<Rewritten, "estimate">): string {
  const query = Object.entries(params).map(([name, value]) => `// ${name}=${value}\n`);
  const edits = format(body, undefined, { insertSpaces: true, tabSize: 2, eol: "\n" });
  return `// index: ${targets.join() || "all"}\n${query.join("")}${applyEdits(body, edits)}\n`;
}

const drawLine = (line: string): HTMLElement =>
  element(line.startsWith("+") ? "ins" : line.startsWith("-") ? "del" : "span", "", printable(line));
