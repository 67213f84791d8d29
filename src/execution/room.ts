import type { SearchNode } from "../search/context.ts";
import { sumOf } from "../search/lists.ts";
import {
  busyOn,
  type Concurrency,
  concurrencyOf,
  leastConcurrency,
  type SpreadNode,
  threadsOn,
  type Width,
} from "./spread.ts";
import { type DatedReport, type Grant, holdsRoom, isLight, isQuick, type Ticket } from "./ticket.ts";

// The room is each node's search threads, less its reserve, less what is busy. Busy is what the cluster last reported,
// plus what has been granted since, less what has been handed back. So other replicas and direct clients count, and a
// search that waits on a remote cluster does not. A search needs room in each tier that holds some of its shards.

/** A search that started this shortly before a report may not have reached a search thread yet. */
const YOUNG = 200;
/** A search may find one of this many nodes short of a thread, or a wide one would hardly ever start. */
export const NODES_PER_SHORTFALL = 10;
const ROUNDING = 1e-6;

/** Tells whether the work of others fills a node of this search, so that its time may be theirs. */
export const isBehindQueue = ({ ticket: { width }, concurrency }: Grant, report: DatedReport): boolean =>
  width.spread.nodes.some((node) => {
    const busy = busyOn(node, report);
    return busy > node.threads && busy - Math.ceil(threadsOn(node, width, concurrency)) >= node.threads;
  });

/** Gives the search that started before all others, unless work from outside the guard fills one of its nodes. */
export function firstInLine(running: readonly Grant[], report: DatedReport): Grant | undefined {
  const [first] = running.toSorted((a, b) => a.startedAt - b.startedAt);
  const granted = threadsByNode(running);
  const isFilled = (node: SearchNode): boolean => busyOn(node, report) - (granted.get(node.id) ?? 0) >= node.threads;
  return first?.ticket.width.spread.nodes.some(isFilled) ? undefined : first;
}

type ThreadsByNode = Map<string, number>;

export function threadsByNode(grants: readonly Grant[], weightOf = (_: Grant) => 1): ThreadsByNode {
  const threads: ThreadsByNode = new Map();
  for (const grant of grants) add(threads, grant.ticket.width, grant.concurrency, weightOf(grant));
  return threads;
}

function add(threads: ThreadsByNode, width: Width, concurrency: Concurrency, weight: number): void {
  for (const node of width.spread.nodes)
    threads.set(node.id, (threads.get(node.id) ?? 0) + weight * threadsOn(node, width, concurrency));
}

export interface RoomFacts {
  running: readonly Grant[];
  /** Without a report, only what the guard has granted is busy. */
  report: DatedReport | undefined;
  /** A search that ends within this time hands its threads to the next at once. A longer one is followed by a report. */
  handOverWithin: number;
  /** Quick searches are seen to keep this share of their threads busy, as many of their shards have little to do. */
  occupancy: number;
}

/** The free threads of each node, as one round of the plan gives them away. */
export class Room {
  /** These threads have been handed back since the report, less those that have been granted since. */
  readonly handedOver: number;
  /** A long search has ended since the report, which therefore shows too little room. */
  readonly isOutdated: boolean;
  readonly #occupancy: number;
  readonly #busy: ThreadsByNode;
  readonly #keptBack = new Set<string>();

  constructor({ running, report, handOverWithin, occupancy }: RoomFacts) {
    this.#occupancy = occupancy;
    const weightOf = ({ ticket }: Grant): number => this.#weightOf(ticket);
    const { askedAt = -Infinity, grants = [] } = report ?? {};
    const counted = running.filter(counts);
    const since = counted.filter(({ startedAt }) => startedAt >= askedAt);
    const earlier = counted.filter(({ startedAt }) => startedAt < askedAt);
    const young = earlier.filter(({ startedAt, ticket }) => startedAt > askedAt - YOUNG && !isQuick(ticket.speed));
    const ended = grants.filter(
      (grant) => counts(grant) && (grant.endedAt ?? Infinity) - grant.startedAt < handOverWithin,
    );
    // Fast searches are gone within moments, so they take no room from the others.
    const fleeting = grants.filter(({ lane, startedAt }) => lane === "overfill" && startedAt > askedAt - YOUNG);
    const gone = threadsByNode([...ended, ...fleeting], weightOf);
    const [held, unseen] = [threadsByNode(earlier), threadsByNode(young)];
    this.#busy = threadsByNode(since, weightOf);
    for (const node of report?.nodes ?? []) {
      const [{ id }, reported] = [node, busyOn(node, report as DatedReport)];
      const left = Math.max(reported - (gone.get(id) ?? 0), Math.min(reported, held.get(id) ?? 0), unseen.get(id) ?? 0);
      this.#busy.set(id, (this.#busy.get(id) ?? 0) + left);
    }
    const threadsOf = (some: Grant[]): number => sumOf(some, ({ concurrency }) => concurrency.threads);
    this.isOutdated = ended.length < grants.filter((grant) => counts(grant) && grant.endedAt !== undefined).length;
    this.handedOver = threadsOf(ended) - threadsOf(since.filter(holdsRoom));
  }

  busyOn(node: SearchNode): number {
    return this.#busy.get(node.id) ?? 0;
  }

  /** Gives the most that fits, or undefined where not even the least does. */
  fit(ticket: Ticket): Concurrency | undefined {
    const { width, full } = ticket;
    if (this.#fits(ticket, full)) return full;
    const least = leastConcurrency(width);
    if (!this.#fits(ticket, least)) return undefined;
    const largest = (most: number, at: (count: number) => Concurrency): Concurrency => {
      let [low, high] = [1, most];
      while (low < high) {
        const middle = Math.ceil((low + high) / 2);
        if (this.#fits(ticket, at(middle))) low = middle;
        else high = middle - 1;
      }
      return at(low);
    };
    if (width.narrows === "shards" && !this.#fits(ticket, concurrencyOf(width, 1, full.shardsAtOnce)))
      return largest(full.shardsAtOnce, (shards) => concurrencyOf(width, 1, shards));
    return largest(full.searches, (searches) => concurrencyOf(width, searches, full.shardsAtOnce));
  }

  fitsInReserve(ticket: Ticket): boolean {
    const least = leastConcurrency(ticket.width);
    const kept = ticket.firstRun === "in-reserve" ? 0 : 1 / 2;
    const freeOn = (node: SpreadNode): number => node.threads - kept * node.reserve - this.busyOn(node);
    return ticket.width.spread.tiers.every((nodes) => this.#fitsOn(nodes, ticket, least, freeOn));
  }

  take(ticket: Ticket, concurrency: Concurrency): void {
    add(this.#busy, ticket.width, concurrency, this.#weightOf(ticket));
  }

  /** Keeps a thread of each node back for a search that has to wait, so that narrower ones cannot overtake it for ever. */
  keepFor(ticket: Ticket): void {
    const least = leastConcurrency(ticket.width);
    for (const nodes of ticket.width.spread.tiers)
      if (!this.#fitsOn(nodes, ticket, least, this.#freeOn)) for (const { id } of nodes) this.#keptBack.add(id);
  }

  readonly #freeOn = (node: SpreadNode): number =>
    node.threads - node.reserve - this.busyOn(node) - (this.#keptBack.has(node.id) ? 1 : 0);

  #weightOf({ speed }: Ticket): number {
    return isQuick(speed) ? this.#occupancy : 1;
  }

  #fits(ticket: Ticket, concurrency: Concurrency): boolean {
    // An alert would else wait for the end of some export, although it is first in the order.
    const freeForHigh = (node: SpreadNode): number => node.threads - node.reserve / 2 - this.busyOn(node);
    const freeOn = ticket.owner.priority === "high" ? freeForHigh : this.#freeOn;
    return ticket.width.spread.tiers.every((nodes) => this.#fitsOn(nodes, ticket, concurrency, freeOn));
  }

  /** An idle node makes up for a busy one as far as it holds copies of the same shards. */
  #fitsOn(
    nodes: readonly SpreadNode[],
    ticket: Ticket,
    at: Concurrency,
    freeOn: (node: SpreadNode) => number,
  ): boolean {
    const { width } = ticket;
    const isLeast = at.threads <= leastConcurrency(width).threads;
    const weight = this.#weightOf(ticket);
    let [wanted, free] = [0, 0];
    for (const node of nodes) {
      const threads = threadsOn(node, width, at);
      // A search that cannot be made smaller than a node's whole room takes that room.
      wanted += Math.min(weight * threads, isLeast ? node.threads - node.reserve : Infinity);
      free += Math.min(freeOn(node), Math.max(threads, at.searches * Math.min(node.copies, at.shardsAtOnce)));
    }
    return free + ROUNDING >= wanted * (1 - Math.floor(nodes.length / NODES_PER_SHORTFALL) / nodes.length);
  }
}

/** Taking the guessed threads of a team's allowance off the reported load would hide the searches of other replicas. */
const counts = (grant: Grant): boolean => !isLight(grant);
