import { useState } from "preact/hooks";
import type { Dimension, Usage, UsageRow } from "../../../oversight/views.ts";
import { sumOf } from "../../../search/lists.ts";
import { formatCount, SECOND } from "../../../search/units.ts";
import { type Period, requestCsv, requestUsage } from "../api.ts";
import { Card, Choice, Empty, Live, Problem } from "../parts.tsx";
import { asError, usePolled } from "../polling.ts";
import { keyOf, type Route } from "../route.ts";
import { describeBytes, describeSpan, describeTime } from "../words.ts";
import { Chart } from "./chart.tsx";
import { Table } from "./table.tsx";

const DIMENSIONS: Record<Dimension, string> = { user: "User", team: "Team", panel: "Panel", fingerprint: "Shape" };
const PERIODS: Record<Period, string> = { "1h": "1 hour", "24h": "24 hours", "7d": "7 days", "30d": "30 days" };

export function UsageView({ route: { params, choose } }: { route: Route }) {
  const by = keyOf(DIMENSIONS, params.get("by")) ?? "user";
  const since = keyOf(PERIODS, params.get("since")) ?? "1h";
  const usage = usePolled(() => requestUsage(by, since), 5 * SECOND, `${by} ${since}`);
  const [error, setError] = useState<Error>();

  async function save(): Promise<void> {
    setError(undefined);
    // A plain link could not carry the token.
    const href = URL.createObjectURL(await requestCsv(by, since));
    Object.assign(document.createElement("a"), { href, download: `usage-by-${by}-${since}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10 * SECOND);
  }

  return (
    <div class="stack">
      <div class="row choices">
        <Choice label="Group by" options={DIMENSIONS} value={by} onChange={(by) => choose({ by })} />
        <Choice label="Period" options={PERIODS} value={since} onChange={(since) => choose({ since })} />
        <button type="button" class="last" onClick={() => save().catch((thrown) => setError(asError(thrown)))}>
          Export CSV
        </button>
      </div>
      <Problem error={error} />
      <Live of={usage}>{(data) => <Figures usage={data} by={by} />}</Live>
    </div>
  );
}

function Figures({ usage, by }: { usage: Usage; by: Dimension }) {
  const { rows, stepMs, knownSince } = usage;
  const known = `The guard has counted since ${describeTime(knownSince)}.`;
  if (rows.length === 0) {
    return <Empty title={`No search ${by === "panel" ? "from a panel " : ""}in this period`}>{known}</Empty>;
  }
  const total = (label: string, amountOf: (row: UsageRow) => number, format: (amount: number) => string) => (
    <div class="card">
      <dt class="muted">{label}</dt>
      <dd class="figure">{format(sumOf(rows, amountOf))}</dd>
    </div>
  );
  return (
    <>
      <dl class="totals">
        {total("Searches", (row) => row.searches, formatCount)}
        {total("Engine time", (row) => row.tookMs, describeSpan)}
        {total("Waiting time", (row) => row.waitedMs, describeSpan)}
        {total("Replies", (row) => row.replyBytes, describeBytes)}
      </dl>
      <Card title={`Engine time, in steps of ${describeSpan(stepMs)}`} aside={<p class="muted">{known}</p>}>
        <Chart usage={usage} />
      </Card>
      <Card title={`By ${DIMENSIONS[by].toLowerCase()}`} aside={<p class="muted">Most engine time first</p>}>
        <Table rows={rows} by={by} heading={DIMENSIONS[by]} />
      </Card>
    </>
  );
}
