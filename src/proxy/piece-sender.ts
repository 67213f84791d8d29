import { unreachable } from "../cluster/nodes/upstream.ts";
import { openPointInTime, type PointInTime } from "../cluster/probes/point-in-time.ts";
import { Refusal } from "../cluster/probes/refusal.ts";
import { pathTo } from "../cluster/probes/send-probe.ts";
import { unlessAborted } from "../cluster/probes/single-flight.ts";
import type { Execution } from "../execution/execution.ts";
import { limitPassed } from "../search/answers.ts";
import { GuardError } from "../search/errors.ts";
import { asString, holdsMark, type JsonObject, parseDocument, stringify } from "../search/json.ts";
import type { Search } from "../search/search.ts";
import { parseDuration } from "../search/units.ts";
import { heapSizeOf } from "../split/heap-size.ts";
import { type Piece, Unsplittable } from "../split/job.ts";
import type { Plan } from "../split/plan.ts";
import { at, firstRequest, laterRequest, type PieceRequest, withoutPointInTime } from "../split/request.ts";
import type { Call } from "./call.ts";
import { ask } from "./gate.ts";
import type { Lease } from "./http/buffers.ts";
import type { TimeLimit } from "./time-limit.ts";

/** A reply is there as bytes, as text and parsed, until only the last is left. */
const BYTES_WHILE_PARSED = 6;
const TIMED_OUT = /search_timeout_exception|Time exceeded/;

/** `isAlone` where it would not fit even if the guard held nothing else. */
export class OutOfMemory extends Unsplittable {
  isAlone = false;
}

export function takeOrFail(lease: Lease, bytes: number): void {
  if (!lease.take(bytes)) throw Object.assign(new OutOfMemory(), { isAlone: !lease.couldEverTake(bytes) });
}

/** Sends the pieces of one search, at one moment and within its `timeout`. What it gives stays counted in the lease. */
export class PieceSender {
  sent = 0;
  /** This leaves out the waits for a turn. */
  runningTime = 0;
  readonly #call: Call;
  readonly #plan: Plan;
  readonly #search: Search;
  readonly #lease: Lease;
  readonly #timeLimit: TimeLimit | undefined;
  readonly #execution: Execution;
  readonly #timeout: number;
  readonly #allowsPartial: boolean;
  #now = 0;
  #opening: Promise<PointInTime | undefined> | undefined;
  #pointInTime: PointInTime | undefined;

  constructor(call: Call, plan: Plan, lease: Lease, timeLimit: TimeLimit | undefined, execution: Execution) {
    const { search } = plan.tree;
    const timeout = parseDuration(search.params.get("timeout") ?? asString(search.body.timeout) ?? "") ?? -1;
    this.#call = call;
    this.#plan = plan;
    this.#search = search;
    this.#lease = lease;
    this.#timeLimit = timeLimit;
    this.#execution = execution;
    this.#timeout = timeout < 0 ? Infinity : timeout;
    this.#allowsPartial = search.params.get("allow_partial_search_results") !== "false";
  }

  /** Undefined where the piece is too large. */
  async sendFirst(piece: Piece): Promise<JsonObject | undefined> {
    const [search, request] = [this.#search, firstRequest(this.#search, piece)];
    this.#limitTime();
    this.#now ||= Date.now();
    this.#opening ??= openPointInTime(
      (question) => ask(this.#call, question),
      this.#plan.facts.engine,
      search,
      this.#now,
    );
    this.#pointInTime = await unlessAborted(this.#opening, this.#execution.signal);
    const sent = this.#atOneMoment(request);
    const reply = await this.#send(sent).catch((error) => {
      // The hits of the shards that were in time, as the engine would give them.
      if (this.#isTimeout(error))
        return this.#send({ ...sent, params: { ...sent.params, allow_partial_search_results: "true" } }).then(
          (partial) => ({ ...partial, timed_out: true }),
        );
      const isChanged =
        this.#pointInTime || stringify(sent.body) !== stringify(request.body) || sent.params.q !== request.params.q;
      if (!isChanged || !(error instanceof Refusal) || (error.status !== 400 && error.status !== 404)) throw error;
      // The fault may lie in the guard's changes. If it is the search's own, it shows without them too.
      return this.#send({ ...request, params: { ...request.params, allow_partial_search_results: "false" } }).then(() =>
        Promise.reject(new Unsplittable()),
      );
    });
    return reply && this.#pointInTime ? withoutPointInTime(reply, search, this.#pointInTime.shards) : reply;
  }

  async sendLater(piece: Piece): Promise<JsonObject | undefined> {
    if (this.runningTime >= this.#timeout && this.#allowsPartial) return { timed_out: true };
    this.#limitTime();
    return this.#send(this.#atOneMoment(laterRequest(this.#search, piece))).catch((error) => {
      if (this.#isTimeout(error)) return { timed_out: true };
      // The fault may be the piece's own. If it is the search's, the engine will say so of that too.
      throw error instanceof Refusal && error.status === 400 ? new Unsplittable() : error;
    });
  }

  /** A point in time that was still being opened is closed once it is there. */
  async close(): Promise<void> {
    await (await this.#opening)?.close();
  }

  #limitTime(): void {
    const limit = this.#timeLimit;
    if (limit) this.#execution.cancelAfter(limit.ms - this.runningTime, limit.error);
  }

  #atOneMoment(request: PieceRequest): PieceRequest {
    return at({ now: this.#now, pit: this.#pointInTime?.pit }, request);
  }

  /** A piece may not be partial, so the engine fails one that runs out of time. */
  #isTimeout(error: unknown): boolean {
    return this.#allowsPartial && error instanceof Refusal && TIMED_OUT.test(error.body.toString());
  }

  async #send({ targets, params, body }: PieceRequest): Promise<JsonObject | undefined> {
    const [call, lease, startedAt] = [this.#call, this.#lease, performance.now()];
    const left = Math.max(1, Math.round(this.#timeout - this.runningTime));
    const query = new URLSearchParams({ ...params, ...(left < Infinity && { timeout: `${left}ms` }) });
    let passing = 0;
    const admit = ({ length }: Buffer): void => {
      takeOrFail(lease, BYTES_WHILE_PARSED * length);
      passing += BYTES_WHILE_PARSED * length;
    };
    this.sent++;
    let reply: JsonObject;
    try {
      const question = {
        method: "POST",
        path: pathTo(targets, `_search?${query}`),
        body: stringify(body),
        signal: this.#execution.signal,
        admit,
      } as const;
      const text = await ask(call, question, this.#execution);
      if (holdsMark(text)) throw new Unsplittable();
      reply = parseDocument(text, Infinity, Infinity).body;
    } catch (error) {
      if (this.#execution.reason) throw this.#execution.reason;
      if (error instanceof Refusal && limitPassed(error.body.toString()) !== undefined) return undefined;
      const isKnown = error instanceof Refusal || error instanceof GuardError || error instanceof Unsplittable;
      throw isKnown ? error : unreachable(error as Error);
    } finally {
      lease.giveBack(passing);
      this.runningTime += performance.now() - startedAt;
    }
    if (this.#pointInTime && typeof reply.pit_id === "string") this.#pointInTime.pit.id = reply.pit_id;
    if (limitPassed(stringify(reply._clusters ?? null)) !== undefined) return undefined;
    takeOrFail(lease, heapSizeOf(reply.aggregations) + heapSizeOf(reply.hits) + heapSizeOf(reply.suggest));
    return reply;
  }
}
