import type { LiveSearch, Now } from "../../../oversight/views.ts";
import { formatCount } from "../../../search/units.ts";
import { Card } from "../parts.tsx";
import { counted, describeNames, unique } from "../words.ts";

type TierRoom = NonNullable<Now["room"]>["tiers"][number];

export function Room({ now: { room, limit, searches } }: { now: Now }) {
  if (!room) {
    const rule = limit === null ? "No search waits for threads now." : `Heavy searches run ${limit} at a time.`;
    return (
      <Card title="Room">
        <p class="muted">The guard does not go by the cluster's threads. {rule}</p>
      </Card>
    );
  }
  const within = (tier: string): LiveSearch[] =>
    searches.filter(({ tiers }) => room.tiers.length === 1 || tiers.includes(tier));
  return (
    <div class="tiers">
      {room.tiers.map((tier) => (
        <Tier key={tier.tier} room={tier} searches={within(tier.tier)} />
      ))}
    </div>
  );
}

function Tier({ room, searches }: { room: TierRoom; searches: LiveSearch[] }) {
  const { tier, nodes, threads, reserve, busy, isReported } = room;
  const free = Math.max(0, threads - reserve - busy);
  const usersOf = (some: LiveSearch[]): string => describeNames(unique(some.map(({ user }) => user)));
  const holders = usersOf(searches.filter((search) => search.threads > 0));
  const waiters = usersOf(searches.filter(({ state }) => state === "waiting"));
  const percent = (count: number): string => `${Math.min(100, (100 * count) / Math.max(1, threads))}%`;
  const name = tier.replace(/^data_?/, "");
  return (
    <Card
      title={name ? `Room in the ${name} tier` : "Room"}
      aside={free > 0 ? <span class="badge good">{formatCount(free)} free</span> : <span class="badge bad">Full</span>}
    >
      <p>
        <span class="figure">{formatCount(Math.min(busy, threads))}</span> of {counted(threads, "search thread")}{" "}
        {isReported ? "busy" : "granted, by the guard's own count"}
        {busy > threads && `, and ${formatCount(busy - threads)} queued on the cluster`}
      </p>
      <div class={free > 0 ? "gauge" : "gauge full"}>
        <span class="fill" style={{ width: percent(busy) }} />
        <span class="reserve" style={{ width: percent(reserve) }} />
      </div>
      <p class="row apart muted">
        <span>{counted(nodes, "node")}</span>
        <span>{formatCount(reserve)} kept for quick searches</span>
      </p>
      <dl class="pairs">
        <div>
          <dt>Held by</dt>
          <dd>{holders || (busy > 0 ? "New or quick searches, or traffic around the guard" : "Nobody")}</dd>
        </div>
        <div>
          <dt>Waiting</dt>
          <dd>{waiters || "Nobody"}</dd>
        </div>
      </dl>
    </Card>
  );
}
