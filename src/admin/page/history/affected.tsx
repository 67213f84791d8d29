import { printable } from "../../../explain/printable.ts";
import type { Usage, UsageRow } from "../../../oversight/views.ts";
import { sumOf } from "../../../search/lists.ts";
import { DAY, formatCount } from "../../../search/units.ts";
import { OBSERVED, OUTCOMES, OutcomeBadge, OutcomeCounts } from "../outcomes.tsx";
import { Card } from "../parts.tsx";
import { linkTo } from "../route.ts";
import { Team } from "../search-facts.tsx";
import { describeTime, searchesOf } from "../words.ts";

const affectedOf = ({ outcomes }: UsageRow): number => sumOf(OBSERVED, (outcome) => outcomes[outcome] ?? 0);

/** The list of searches is short, so this goes by the whole day's counts. It shows only what observe mode has found. */
export function Affected({ usage, user }: { usage: Usage; user: string }) {
  const rows = usage.rows
    .filter((row) => affectedOf(row) > 0 && (!user || row.name === user))
    .sort((a, b) => affectedOf(b) - affectedOf(a));
  if (rows.length === 0) return null;
  const period =
    Date.now() - usage.knownSince < DAY ? `since ${describeTime(usage.knownSince)}` : "in the last 24 hours";
  return (
    <Card title="Who would be affected" aside={<p class="muted">Seen in observe mode {period}</p>}>
      <ul class="list">
        {rows.map((row) => (
          <li key={`${row.isOther} ${row.name}`} class="affected">
            <h3 class="row">
              {row.isOther ? "All others" : <a href={linkTo("history", { user: row.name })}>{printable(row.name)}</a>}
              <Team user={row.name} team={row.team} />
            </h3>
            <OutcomeCounts counts={row.outcomes} of={OBSERVED} />
            <p class="muted">
              {formatCount(affectedOf(row))} of {searchesOf(row.searches)}
            </p>
          </li>
        ))}
      </ul>
      <ul class="key muted">
        {OBSERVED.filter((outcome) => rows.some(({ outcomes }) => outcomes[outcome])).map((outcome) => (
          <li key={outcome}>
            <OutcomeBadge outcome={outcome} /> {OUTCOMES[outcome].meaning}
          </li>
        ))}
      </ul>
    </Card>
  );
}
