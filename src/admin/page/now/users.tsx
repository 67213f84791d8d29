import { useState } from "preact/hooks";
import { printable } from "../../../explain/printable.ts";
import type { Block, LiveSearch, LiveUser, Now } from "../../../oversight/views.ts";
import { formatCount } from "../../../search/units.ts";
import { useActions } from "../actions.tsx";
import { Card, Empty } from "../parts.tsx";
import { linkTo } from "../route.ts";
import { Team } from "../search-facts.tsx";
import { counted, describeBytes, searchesOf, unique } from "../words.ts";
import { SearchRow, WAITS } from "./search.tsx";

const SHOWN = 3;

const holds = ({ threads, heapBytes }: LiveUser): boolean => threads > 0 || heapBytes > 0;

/** Those who hold nothing stand apart from those who do, so that a victim is not taken for the culprit. */
export function Users({ now: { users, searches }, blocks }: { now: Now; blocks: Block[] }) {
  // Of two who hold as much, the one with the backlog is the flood, and the other is only having its turn.
  const holders = users.filter(holds).sort((a, b) => b.threads - a.threads || b.waiting - a.waiting);
  const longestRunOf = ({ user }: LiveUser): number =>
    Math.max(
      0,
      ...searches.flatMap((search) => (search.user === user && search.state === "running" ? search.ageMs : [])),
    );
  const others = users.filter((user) => !holds(user)).sort((a, b) => longestRunOf(b) - longestRunOf(a));
  const isContended = users.some(({ waiting }) => waiting > 0);
  const list = (some: LiveUser[]) => (
    <ol class="list">
      {some.map((user) => (
        <User
          key={user.user}
          user={user}
          searches={searches.filter((search) => search.user === user.user)}
          isFirst={isContended && user === holders[0]}
          isBlocked={blocks.some(
            (block) => !block.fingerprint && (block.user === user.user || block.team === user.team),
          )}
        />
      ))}
    </ol>
  );
  return (
    <>
      <Card title="Holding the room" aside={<p class="muted">Most threads first</p>}>
        {holders.length > 0 ? (
          list(holders)
        ) : isContended && others.some(({ running }) => running > 0) ? (
          <Empty title="No search is proved to hold the room">
            Behind a queue, time proves nothing. The search below that has run longest is the likeliest cause.
          </Empty>
        ) : (
          <Empty title="Nobody holds the room">Slow and heavy searches show here while they run.</Empty>
        )}
      </Card>
      {others.length > 0 && (
        <Card title="Waiting or passing through" aside={<p class="muted">They hold none of the room</p>}>
          {list(others)}
        </Card>
      )}
    </>
  );
}

function User(props: { user: LiveUser; searches: LiveSearch[]; isFirst: boolean; isBlocked: boolean }) {
  const { user, team, running, waiting, threads, heapBytes } = props.user;
  const { searches, isFirst, isBlocked } = props;
  const actions = useActions();
  const [showsAll, setShowsAll] = useState(false);
  const mayBlock = holds(props.user) || running > 0;
  const reasons = unique(searches.flatMap(({ waitReason }) => (waitReason ? WAITS[waitReason] : [])));
  const amounts = [
    heapBytes > 0 && `${describeBytes(heapBytes)} of heap`,
    running > 0 && `${formatCount(running)} running`,
    waiting > 0 && `${formatCount(waiting)} waiting ${reasons.join(", or ")}`,
  ];
  return (
    <li class={isFirst ? "user first" : "user"}>
      <div class="user-head">
        <div>
          <h3 class="row">
            <a href={linkTo("history", { user })}>{printable(user)}</a>
            <Team user={user} team={team} />
            {isBlocked && <span class="badge bad">Blocked</span>}
          </h3>
          <p class="muted">
            {threads > 0 && <strong class="held">Holds {counted(threads, "thread")} · </strong>}
            {amounts.filter(Boolean).join(" · ")}
          </p>
        </div>
        {mayBlock && (
          <button
            type="button"
            class={isFirst ? "danger" : ""}
            aria-label={`Block ${printable(user)}…`}
            onClick={() => actions.block({ user, team, fingerprint: searches[0]?.fingerprint })}
          >
            Block…
          </button>
        )}
      </div>
      <ol class="searches">
        {searches.slice(0, showsAll ? undefined : SHOWN).map((search) => (
          <SearchRow key={search.id} search={search} />
        ))}
      </ol>
      {searches.length > SHOWN && (
        <button type="button" class="quiet" aria-expanded={showsAll} onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? "Show fewer" : `Show all ${searchesOf(searches.length)}`}
        </button>
      )}
    </li>
  );
}
