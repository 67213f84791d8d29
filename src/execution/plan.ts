import { groupsOf, sumOf } from "../search/lists.ts";
import { SECOND } from "../search/units.ts";
import { LONG_WAIT } from "./order.ts";
import { othersTasksIn, outsideLoadOn } from "./outside-load.ts";
import type { Report } from "./reports.ts";
import { Room, type RoomFacts } from "./room.ts";
import { type Concurrency, concurrencyOf, leastConcurrency, type Spread } from "./spread.ts";
import { type HeldMemory, holdsRoom, isQuick, type Lane, type Memory, type Ticket, type WaitReason } from "./ticket.ts";

// The plan decides which of the waiting searches start, and is a pure function. It offers each in order its memory and
// then its threads, and grants both together or neither. Memory is never exceeded. The room, or a number of places, is
// exceeded only by a search that would otherwise starve, or whose waiting would help nobody.

const RESOURCES = ["nodeHeap", "guardMemory"] as const;
const FIRST_RUNS_AT_ONCE = 3;
const MOST_DOUBLINGS = 4;
/** A dashboard has about this many panels. More late starts would let a script fill the cluster just by waiting. */
const MOST_LATE_STARTS = 12;
/** A caller with more equal searches than this waiting may be a flood, so each doubling needs the load to last longer. */
const FEW_TWINS = 8;
/** The first searches of other replicas have mostly ended by this time. */
const LASTING_LOAD = 5 * SECOND;
/** A caller whose own searches are more than this share of the load around them is no mere victim of it. */
const SHARE_OF_VICTIM = 1 / 3;
/** Replicas that meet a burst all see the same room, so each takes only this share of it on one report. */
const SHARE_PER_REPORT = 1 / 3;
/** A search that another replica has started shows in the reports within this time, even on a busy node. */
const SEEN_WITHIN = 500;

export interface Situation extends RoomFacts {
  now: number;
  report: Report | undefined;
  /** They come in the order of `inOrder`. */
  waiting: readonly Ticket[];
  /** This is what running searches and unread replies hold. */
  held: readonly HeldMemory[];
  memory: Memory;
  /** With `reports`, the cluster answers in time. With `count`, its nodes are known, but it does not. */
  sight: "reports" | "count" | "none";
  /** The other replicas' searches are among those that run and wait. */
  isShared: boolean;
  /** The report is so new that another replica has hardly used its room. */
  isFresh: boolean;
  /** More than one user has searched through this replica lately. */
  hasSeveralUsers: boolean;
  /** This replica forces a start so much later, or all replicas without a store would force one in the same moment. */
  stagger: number;
  /** This is the most places at once. The operator's limit spares quick searches, and a learned one does not. */
  limit: { places: number; isLearned: boolean } | undefined;
  /** This says when each node last got a search that took room. */
  lastStarts: ReadonlyMap<string, number>;
}

export interface Start {
  lane: Lane;
  concurrency: Concurrency;
}

export type Plan = Map<Ticket, Start | WaitReason>;

/** Hundreds of new users would fill the cluster with one search each, so only a few first runs start whole. */
export const isCrowded = ({ full, width }: Ticket, firstRuns: readonly Start[]): boolean =>
  firstRuns.length >= FIRST_RUNS_AT_ONCE &&
  full.threads + sumOf(firstRuns, ({ concurrency }) => concurrency.threads) > width.spread.reserve;

export function plan(situation: Situation): Plan {
  const round = new Round(situation);
  for (const ticket of situation.waiting) round.offer(ticket);
  // A dashboard keeps sending, so among hundreds of new callers it has the newest search, and is soon proved quick.
  const untimed = situation.waiting.filter(({ firstRun }) => firstRun);
  for (const ticket of untimed.sort((a, b) => b.arrivedAt - a.arrivedAt)) round.offerReserve(ticket);
  if (!situation.isShared) round.rationRoom();
  return round.plan;
}

class Round {
  readonly plan: Plan = new Map();
  readonly #situation: Situation;
  readonly #room: Room;
  /** These run already, or start in this round. */
  readonly #started: (Start & { ticket: Ticket })[];
  readonly #held: HeldMemory[];
  /** No later search may take what an earlier one waits for. */
  readonly #awaited = new Set<WaitReason | Spread>();
  #twins: Map<string, Ticket[]> | undefined;
  #hasForced = false;

  constructor(situation: Situation) {
    this.#situation = situation;
    this.#room = new Room(situation);
    this.#started = [...situation.running];
    this.#held = [...situation.held];
  }

  offer(ticket: Ticket): void {
    const lacking = this.#lackingMemory(ticket);
    const offer = lacking ?? this.#offerThreads(ticket);
    const outcome = typeof offer === "string" && !lacking ? (this.#exceptionFor(ticket, offer) ?? offer) : offer;
    if (typeof outcome !== "string") this.#start(ticket, outcome);
    else this.plan.set(ticket, outcome);
    // It keeps its memory while it waits for threads, or smaller searches could take that each time.
    if (!lacking && ticket.memory.nodeHeap + ticket.memory.guardMemory > 0)
      this.#held.push({ user: ticket.owner.user, memory: ticket.memory });
  }

  offerReserve(ticket: Ticket): void {
    const { isFresh, isShared } = this.#situation;
    if (this.plan.get(ticket) !== "threads" || !(isFresh || isShared) || this.#hasFirstRun(ticket)) return;
    if (!this.#room.fitsInReserve(ticket)) return;
    this.#start(ticket, { lane: "first-run", concurrency: leastConcurrency(ticket.width) });
  }

  /** Takes back the starts that have to wait for the next report. */
  rationRoom(): void {
    const { now, sight, isFresh, report, running, limit, hasSeveralUsers } = this.#situation;
    if (sight !== "reports" || limit) return;
    const isContended = [...this.plan.values()].includes("threads");
    const hasTaken = running.some((grant) => holdsRoom(grant) && grant.startedAt >= (report?.askedAt ?? 0));
    const hasJustNarrowed = running.some(
      (run) => holdsRoom(run) && run.concurrency.threads < run.ticket.full.threads && now - run.startedAt < SEEN_WITHIN,
    );
    let taken = -this.#room.handedOver;
    let isFirst = !hasTaken;
    for (const [ticket, start] of this.plan) {
      if (typeof start === "string" || start.lane !== "room") continue;
      const { threads, reserve } = ticket.width.spread;
      const ration = !isFresh ? 0 : isContended && !isFirst ? SHARE_PER_REPORT * (threads - reserve) : Infinity;
      const isNarrowed = start.concurrency.threads < ticket.full.threads;
      const mayBeLong = hasSeveralUsers && ticket.speed === "slow" && !ticket.isProvenLoad;
      // Two replicas that both see an empty room then fill it, and no more. A shard that has begun cannot be stopped.
      if (isNarrowed && (isContended || mayBeLong)) start.concurrency = halved(ticket, start.concurrency);
      taken += start.concurrency.threads;
      isFirst = false;
      const isTooSoon = this.#room.isOutdated || (mayBeLong && hasJustNarrowed);
      if (taken > ration || (isNarrowed && isTooSoon)) this.plan.set(ticket, "report");
    }
  }

  get #firstRuns(): (Start & { ticket: Ticket })[] {
    return this.#started.filter(({ lane }) => lane === "first-run");
  }

  #hasFirstRun({ owner }: Ticket): boolean {
    return this.#firstRuns.some(({ ticket }) => ticket.owner.user === owner.user);
  }

  /** One search may always have all of the memory. A user's further searches leave half of it to the others. */
  #lackingMemory({ memory, owner }: Ticket): WaitReason | undefined {
    for (const resource of RESOURCES) {
      const [wanted, total] = [memory[resource], this.#situation.memory[resource]];
      if (wanted === 0) continue;
      const all = sumOf(this.#held, (holder) => holder.memory[resource]);
      const own = sumOf(this.#held, (holder) => (holder.user === owner.user ? holder.memory[resource] : 0));
      if (own > 0 && own + wanted > total / 2) return "ownMemory";
      if (!this.#awaited.has(resource) && (all === 0 || all + wanted <= total)) continue;
      this.#awaited.add(resource);
      return resource;
    }
    return undefined;
  }

  #offerThreads(ticket: Ticket): Start | WaitReason {
    const { sight, report, limit } = this.#situation;
    const { width, firstRun, full, isLocating } = ticket;
    const isFirstRun = firstRun === "at-once" && !this.#hasFirstRun(ticket) && !isCrowded(ticket, this.#firstRuns);
    if (isFirstRun) return { lane: "first-run", concurrency: full };
    if (isLocating) return "report";
    if (limit && (limit.isLearned || !isQuick(ticket.speed))) return this.#offerPlace(ticket, limit);
    if (sight === "none") return { lane: "room", concurrency: ticket.full };
    if (sight === "reports" && !report) return "report";
    const concurrency = this.#awaited.has(width.spread) ? undefined : this.#room.fit(ticket);
    if (concurrency) return { lane: "room", concurrency };
    if (!this.#awaited.has(width.spread)) this.#room.keepFor(ticket);
    this.#awaited.add(width.spread);
    return "threads";
  }

  /** Under a number of places, nothing waits for threads, but each search still leaves the reserve alone. */
  #offerPlace(ticket: Ticket, { places, isLearned }: NonNullable<Situation["limit"]>): Start | WaitReason {
    const taken = this.#started.filter(
      (run) => holdsRoom(run) && run.ticket.replica === ticket.replica && (isLearned || !isQuick(run.ticket.speed)),
    );
    const free = places - sumOf(taken, (run) => Math.min(run.ticket.places, run.concurrency.searches));
    if (free < 1) return "limit";
    const { width } = ticket;
    const fitting = this.#situation.sight === "none" || places === Infinity ? ticket.full : this.#room.fit(ticket);
    const { searches, shardsAtOnce } = (isLearned ? undefined : fitting) ?? leastConcurrency(width);
    const most = ticket.places > free && width.narrows !== "nothing" ? free : searches;
    return { lane: "room", concurrency: concurrencyOf(width, Math.min(searches, most), shardsAtOnce) };
  }

  #exceptionFor(ticket: Ticket, reason: WaitReason): Start | undefined {
    const bypass = reason === "threads" && this.#bypassFor(ticket);
    if (bypass) return { lane: "bypass", concurrency: bypass };
    if (!ticket.isDue && (reason === "report" || !this.#isStarving(ticket))) return undefined;
    const own = this.#started.filter(
      ({ lane, ticket: { owner } }) => lane === "forced" && owner.user === ticket.owner.user,
    );
    if (own.length >= MOST_LATE_STARTS) return undefined;
    this.#hasForced = true;
    return { lane: "forced", concurrency: leastConcurrency(ticket.width) };
  }

  /** On a cluster whose searches never end, each forced start makes the next wait twice as long. */
  #isStarving({ waitingSince, width }: Ticket): boolean {
    const { now, lastStarts, running, stagger, limit, report, isShared } = this.#situation;
    const staggered = now - (limit ? 0 : stagger);
    const waitedMs = staggered - waitingSince;
    if (this.#hasForced || waitedMs < LONG_WAIT) return false;
    const wait = LONG_WAIT * 2 ** Math.min(MOST_DOUBLINGS, running.filter(({ lane }) => lane === "forced").length);
    const othersOn = report && !limit && !isShared ? othersTasksIn(report, report.grants) : () => 0;
    return width.spread.nodes.some((node) => {
      // Another replica may have forced a start already. Where others fill the node for good, no thread is left to spare.
      const isFilled = now - (report?.outside.get(node.id)?.since ?? now) >= SECOND;
      const isLastThread = othersOn(node) >= 1 && !isFilled && this.#room.busyOn(node) >= node.threads - 1;
      return staggered - (lastStarts.get(node.id) ?? -Infinity) >= wait && (!isLastThread || waitedMs >= 2 * LONG_WAIT);
    });
  }

  /**
   * Other replicas look like traffic around the guard. If each let a flood through for the others' load, the queue
   * would never drain. So only a caller that is a small part of the load bypasses it.
   */
  #bypassFor(ticket: Ticket): Concurrency | undefined {
    const { now, report, waiting } = this.#situation;
    const { speed, expectedMs, owner, shape, width, full, isProvenLoad } = ticket;
    const outside = report && speed !== "slow" ? outsideLoadOn(width.spread, report.outside) : undefined;
    if (!outside) return undefined;
    this.#twins ??= groupsOf(waiting, (other) => other.shape + other.owner.viewer);
    const twins = this.#twins.get(shape + owner.viewer)?.length ?? 1;
    const patience = (isQuick(speed) ? expectedMs / 2 : SECOND) * (1 + Math.max(0, Math.log2(twins / FEW_TWINS)));
    if (now - outside.since < patience) return undefined;
    // A victim's equal searches pile up behind the queue, so they count once.
    const own = groupsOf(
      this.#started.filter((run) => run.ticket.owner.user === owner.user),
      (run) => (run.ticket.isProvenLoad ? run : run.ticket.shape),
    );
    const isRepeated = !isProvenLoad && (twins > 1 || own.has(shape));
    if ((speed === "fast" && !isProvenLoad && !ticket.isNew) || (isRepeated && now - outside.since >= LASTING_LOAD))
      return full;
    const spare = SHARE_OF_VICTIM * outside.tasks - sumOf(own.values(), ([run]) => run?.concurrency.threads ?? 0);
    if (!isProvenLoad && own.has(shape)) return spare >= 0 ? full : undefined;
    return [full, leastConcurrency(width)].find(({ threads }) => threads <= spare);
  }

  #start(ticket: Ticket, start: Start): void {
    this.plan.set(ticket, start);
    this.#started.push({ ...start, ticket });
    this.#room.take(ticket, start.concurrency);
  }
}

const halved = ({ width }: Ticket, { searches, shardsAtOnce }: Concurrency): Concurrency =>
  searches > 1 || width.narrows !== "shards"
    ? concurrencyOf(width, Math.ceil(searches / 2), shardsAtOnce)
    : concurrencyOf(width, 1, Math.ceil(shardsAtOnce / 2));
