import { printable } from "../../../explain/printable.ts";
import type { Dimension, UsageRow } from "../../../oversight/views.ts";
import { formatCount } from "../../../search/units.ts";
import { useActions } from "../actions.tsx";
import { OutcomeCounts } from "../outcomes.tsx";
import { linkTo } from "../route.ts";
import { Team } from "../search-facts.tsx";
import { describeBytes, describeNames, describeSpan } from "../words.ts";

const AMOUNTS = Object.entries<(row: UsageRow) => string>({
  Searches: ({ searches }) => formatCount(searches),
  "Engine time": ({ tookMs }) => describeSpan(tookMs),
  Waiting: ({ waitedMs }) => describeSpan(waitedMs),
  Replies: ({ replyBytes }) => describeBytes(replyBytes),
});

export function Table({ rows, by, heading }: { rows: UsageRow[]; by: Dimension; heading: string }) {
  const actions = useActions();
  return (
    <table class="usage">
      <thead>
        <tr>
          <th>{heading}</th>
          {AMOUNTS.map(([label]) => (
            <th key={label} class="amount">
              {label}
            </th>
          ))}
          <th colSpan={2}>Outcomes</th>
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={`${row.isOther} ${row.name}`}>
            <th scope="row">
              <Name row={row} by={by} />
            </th>
            {AMOUNTS.map(([label, describe]) => (
              <td key={label} class="amount" data-label={label}>
                {describe(row)}
              </td>
            ))}
            <td class="outcomes">
              <OutcomeCounts counts={row.outcomes} />
            </td>
            <td class="action">
              {by !== "panel" && !row.isOther && (
                <button
                  type="button"
                  class="quiet"
                  aria-label={`Block ${printable(row.name)}…`}
                  onClick={() => actions.block({ team: row.team, [by]: row.name })}
                >
                  Block…
                </button>
              )}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function Name({ row: { name, team, summary, users = [], isOther }, by }: { row: UsageRow; by: Dimension }) {
  if (isOther) return <i>All others</i>;
  if (by === "user") {
    return (
      <span class="row">
        <a href={linkTo("history", { user: name })}>{printable(name)}</a>
        <Team user={name} team={team} />
      </span>
    );
  }
  if (by !== "fingerprint") return printable(name);
  return (
    <>
      <p class="summary">{printable(summary ?? "")}</p>
      <p class="facts">
        <span>
          Shape <b>{printable(name)}</b>
        </span>
        <span>
          Sent by <b>{describeNames(users)}</b>
        </span>
      </p>
    </>
  );
}
