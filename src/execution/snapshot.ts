import { hash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { z } from "zod";
import type { SearchNode } from "../search/context.ts";
import { PRIORITIES } from "../search/policy.ts";
import { fullConcurrency, NARROWS, type Spread, spreadOver } from "./spread.ts";
import { FIRST_RUNS, LANES, SPEEDS, type Ticket } from "./ticket.ts";

// A snapshot is what one process tells the others of its queue. This is its form in the store, in format version 1. It
// holds names of users and teams, and hashes of shapes, but nothing of a query. Its times are ages, as clocks differ.

const amount = z.number().nonnegative();
const count = z.int().positive();

const ticket = z.object({
  owner: z.object({
    team: z.string(),
    user: z.string(),
    viewer: z.string(),
    weight: z.number().positive(),
    priority: z.enum(PRIORITIES),
  }),
  shape: z.string(),
  /** This alone is a time of day, so that every process orders equals alike. */
  arrivedAt: amount,
  waitedMs: amount,
  speed: z.enum(SPEEDS),
  isNew: z.boolean(),
  expectedMs: amount,
  isProvenLoad: z.boolean(),
  /** This is a place in the snapshot's `spreads`. */
  spread: z.int().nonnegative(),
  width: z.object({
    searches: count,
    shards: amount,
    searchesAtOnce: count.optional(),
    shardsAtOnce: count,
    narrows: z.enum(NARROWS),
  }),
  places: count,
  nodeHeap: amount,
  firstRun: z.enum(FIRST_RUNS).optional(),
});

export const snapshotSchema = z.object({
  /** The workers of one replica share this, and so share a number in `admission.heavy`. */
  replica: z.string(),
  nodes: z.array(z.string()),
  /** Each of a spread's nodes has three numbers: its place in `nodes`, its share, and its copies or else 0. */
  spreads: z.array(z.array(amount)),
  running: z.array(
    z.object({ id: z.int(), ticket, lane: z.enum(LANES), searches: count, shardsAtOnce: count, ageMs: amount }),
  ),
  waiting: z.array(ticket),
  heap: z.array(z.tuple([z.string(), amount])),
  /** Each account has its use, the time since its last start, and all that was ever charged to its allowance here. */
  accounts: z.array(z.tuple([z.string(), amount, amount, z.number()])),
});

export type Snapshot = z.output<typeof snapshotSchema>;
type StoredTicket = z.output<typeof ticket>;

/** Writes the tickets of one snapshot, which share their lists of nodes. */
export class TicketWriter {
  readonly #nodes = new Map<string, number>();
  readonly #spreads = new Map<string, number>();
  readonly #known = new Map<Spread, number>();
  readonly #now = performance.now();

  get lists(): Pick<Snapshot, "nodes" | "spreads"> {
    return { nodes: [...this.#nodes.keys()], spreads: [...this.#spreads.keys()].map((text) => JSON.parse(text)) };
  }

  write(from: Ticket): StoredTicket {
    const { speed, isNew, expectedMs, isProvenLoad, places, firstRun } = from;
    const [{ spread, ...width }, { team, user, viewer, weight, priority }] = [from.width, from.owner];
    return {
      shape: hash("sha1", from.shape, "base64"),
      ...{ speed, isNew, expectedMs, isProvenLoad, places, firstRun, width },
      owner: { team, user, viewer, weight, priority },
      arrivedAt: performance.timeOrigin + from.arrivedAt,
      waitedMs: Math.max(0, Math.round(this.#now - from.waitingSince)),
      spread: this.#placeOf(spread),
      nodeHeap: from.memory.nodeHeap,
    };
  }

  #placeOf(spread: Spread): number {
    const numbersOf = (): number[] =>
      spread.nodes.flatMap(({ id, share, copies }) => [
        placeIn(this.#nodes, id),
        Number(share.toPrecision(6)),
        copies < Infinity ? copies : 0,
      ]);
    const place = this.#known.get(spread) ?? placeIn(this.#spreads, JSON.stringify(numbersOf()));
    this.#known.set(spread, place);
    return place;
  }
}

function placeIn(places: Map<string, number>, key: string): number {
  if (!places.has(key)) places.set(key, places.size);
  return places.get(key) as number;
}

const spreadsByNodes = new WeakMap<readonly SearchNode[], LRUCache<string, Spread>>();

/** Gives the function that reads a snapshot's tickets. Nodes that this process does not know are left out. */
export function ticketReader(snapshot: Snapshot, nodes: readonly SearchNode[]): (stored: StoredTicket) => Ticket {
  const known = spreadsByNodes.get(nodes) ?? new LRUCache<string, Spread>({ max: 200 });
  spreadsByNodes.set(nodes, known);
  const [byId, now] = [new Map(nodes.map((node) => [node.id, node])), performance.now()];
  const spreads = snapshot.spreads.map((numbers) => {
    const key = `${snapshot.nodes} ${numbers}`;
    const holders = (): Spread["nodes"] =>
      numbers.flatMap((place, at) => {
        const node = at % 3 === 0 ? byId.get(snapshot.nodes[place] ?? "") : undefined;
        return node ? [{ ...node, share: numbers[at + 1] ?? 0, copies: numbers[at + 2] || Infinity }] : [];
      });
    const spread = known.get(key) ?? spreadOver(holders());
    known.set(key, spread);
    return spread;
  });
  return ({ spread, waitedMs, nodeHeap, arrivedAt, ...stored }) => {
    const width = { searchesAtOnce: undefined, ...stored.width, spread: spreads[spread] ?? spreadOver([]) };
    return {
      firstRun: undefined,
      ...stored,
      replica: snapshot.replica,
      arrivedAt: arrivedAt - performance.timeOrigin,
      waitingSince: now - waitedMs,
      width,
      full: fullConcurrency(width),
      memory: { nodeHeap, guardMemory: 0 },
      isDue: false,
    };
  };
}
