import { structuredPatch } from "diff";
import { applyEdits, format } from "jsonc-parser";
import { useMemo } from "preact/hooks";
import { printable } from "../../../explain/printable.ts";
import type { SearchReport } from "../../../explain/report.ts";
import type { Search } from "../../../search/search.ts";

type Rewritten = NonNullable<SearchReport["rewritten"]>;

// Wrapping a query indents all of it, which is no change worth showing.
const DIFF_OPTIONS = { context: 2, ignoreWhitespace: true, timeout: 1000 };

export function Diff({ sent, rewritten }: { sent: Search; rewritten: Rewritten }) {
  // The page is drawn every second, and comparing may take as long.
  const { after, hunks } = useMemo(() => {
    const before = layOut({ targets: sent.targets, params: Object.fromEntries(sent.params), body: sent.text });
    const after = layOut(rewritten);
    return { after, hunks: structuredPatch("", "", before, after, "", "", DIFF_OPTIONS)?.hunks };
  }, [sent, rewritten]);
  return (
    <div>
      <h3>Rewrite</h3>
      {hunks && (
        <div class="diff">
          {hunks.map(({ oldStart, lines }) => (
            <div key={oldStart} class="hunk">
              {lines.map(drawLine)}
            </div>
          ))}
        </div>
      )}
      <details open={hunks === undefined}>
        <summary>The whole rewritten search</summary>
        <pre>{after}</pre>
      </details>
    </div>
  );
}

/** This moves white space only, as parsing the body would round its large integers. */
function layOut({ targets, params, body }: Omit<Rewritten, "estimate">): string {
  const query = Object.entries(params).map(([name, value]) => `// ${name}=${value}\n`);
  const edits = format(body, undefined, { insertSpaces: true, tabSize: 2, eol: "\n" });
  return `// index: ${targets.join() || "all"}\n${query.join("")}${applyEdits(body, edits)}\n`;
}

function drawLine(line: string) {
  const Tag = line.startsWith("+") ? "ins" : line.startsWith("-") ? "del" : "span";
  return <Tag>{printable(line)}</Tag>;
}
