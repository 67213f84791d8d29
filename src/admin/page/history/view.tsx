import { printable } from "../../../explain/printable.ts";
import type { PastSearch } from "../../../oversight/views.ts";
import { SECOND } from "../../../search/units.ts";
import { requestHistory, requestUsage } from "../api.ts";
import { OUTCOMES, OutcomeBadge } from "../outcomes.tsx";
import { Card, Empty, Live } from "../parts.tsx";
import { usePolled } from "../polling.ts";
import { linkTo, type Route } from "../route.ts";
import { SearchFacts, Team } from "../search-facts.tsx";
import { describeSpan, describeTime } from "../words.ts";
import { Affected } from "./affected.tsx";

export function HistoryView({ route: { params, choose } }: { route: Route }) {
  const user = params.get("user") ?? "";
  const history = usePolled(() => requestHistory(user), 2 * SECOND, user);
  const day = usePolled(() => requestUsage("user", "24h"), 5 * SECOND);
  return (
    <div class="stack">
      <div class="row">
        <label class="beside">
          User
          <input
            type="search"
            list="users"
            placeholder="All users"
            spellcheck={false}
            autocapitalize="off"
            value={user}
            onInput={({ currentTarget }) => choose({ user: currentTarget.value })}
          />
        </label>
        <datalist id="users">
          {day.data?.rows.map(({ name, isOther }) => !isOther && <option key={name} value={name} />)}
        </datalist>
        {user && <a href={linkTo("history")}>Show all users</a>}
      </div>
      <Live of={history}>
        {({ searches, knownSince }) => (
          <>
            {day.data && <Affected usage={day.data} user={user} />}
            <Card title="Recent searches" aside={<p class="muted">Those that were slow, waited or were changed</p>}>
              {searches.length === 0 ? (
                <Empty title={`None ${user && `of ${printable(user)} `}since ${describeTime(knownSince)}`}>
                  The guard knows nothing from before then. Quick searches that passed are counted under Usage.
                </Empty>
              ) : (
                <ol class="list">
                  {keyed(searches).map(([key, search]) => (
                    <Past key={key} search={search} />
                  ))}
                </ol>
              )}
            </Card>
          </>
        )}
      </Live>
    </div>
  );
}

/** A search has no id here, and its row must stay the same element for a selection in it to last. */
function keyed(searches: PastSearch[]): [string, PastSearch][] {
  const seen = new Map<string, number>();
  return searches.map((search) => {
    const key = `${search.at} ${search.fingerprint} ${search.user}`;
    seen.set(key, (seen.get(key) ?? 0) + 1);
    return [`${seen.get(key)} ${key}`, search];
  });
}

function Past({ search }: { search: PastSearch }) {
  const { at, user, team, outcome, tookMs, waitedMs, policy, edits, reason } = search;
  return (
    <li class="past">
      <div>
        <h3 class="row">
          <a href={linkTo("history", { user })}>{printable(user)}</a>
          <Team user={user} team={team} />
        </h3>
        <p class="muted">{describeTime(at)}</p>
      </div>
      <div>
        <SearchFacts search={search} />
        {edits.map((edit) => (
          <p key={edit} class="detail">
            {printable(edit)}
          </p>
        ))}
        {reason && <p class="detail over">{printable(reason)}</p>}
      </div>
      <div>
        <p>
          <OutcomeBadge outcome={outcome} /> {policy && <span class="muted">by policy {printable(policy)}</span>}
        </p>
        {outcome !== "passed" && !reason && <p class="muted">{OUTCOMES[outcome].meaning}</p>}
        <p class="muted">
          Took {describeSpan(tookMs)}
          {waitedMs > 0 && `, waited ${describeSpan(waitedMs)}`}
        </p>
      </div>
    </li>
  );
}
