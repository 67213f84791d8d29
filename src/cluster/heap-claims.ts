import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Dispatcher } from "undici";
import { asList, asObject, isObject } from "../search/json.ts";
import { SECOND } from "../search/units.ts";

// No statistic tells what heap the searches of other replicas hold, and the guard may write nothing to the cluster. But
// the task list shows each running request with its `X-Opaque-Id`. So a replica posts a claim by keeping a request open
// that waits for a cluster of impossible size, and claims take turns by Lamport's bakery algorithm.

const NOTICE_PATH = "/_cluster/health?local=true&wait_for_nodes=1000000&timeout=3s&filter_path=timed_out";
const RENEW_EVERY = SECOND;
const LIST_PATH = "/_tasks?actions=cluster:monitor/health&group_by=none&timeout=1s";
const NOTICE = /^bucketguard-heap (\w+) (\d+) (\d+) (\d+)$/;
const [FIRST_LOOK, LOOK_EVERY] = [10, 150];
/** Past this, the cluster is taken not to show notices. */
const LONGEST_UNSEEN = 5 * SECOND;
/** The ticket of a claim that has yet to take one, and that all others therefore wait for. */
const CHOOSING = 0;

interface Claim {
  replica: string;
  serial: number;
  ticket: number;
  bytes: number;
}

const isAhead = (a: Claim, b: Claim): boolean =>
  a.ticket < b.ticket || (a.ticket === b.ticket && a.replica < b.replica);

/** Lets the large searches of all replicas share a node's heap. */
export class HeapClaims {
  readonly #upstream: Dispatcher;
  readonly #headers: Record<string, string>;
  readonly #replica = randomBytes(8).toString("hex");
  #serial = 0;

  constructor(upstream: Dispatcher, authorization: string | undefined) {
    this.#upstream = upstream;
    this.#headers = authorization ? { authorization } : {};
  }

  /**
   * Waits until `bytes` fit into `limit` beside the earlier claims of other replicas, and gives the function that ends
   * the claim. Where the cluster shows no claims, nothing waits. Fails with the signal's reason.
   */
  async take(bytes: number, limit: number, signal: AbortSignal): Promise<() => void> {
    const own: Claim = { replica: this.#replica, serial: this.#serial++, ticket: CHOOSING, bytes: Math.round(bytes) };
    const renewal = setInterval(() => this.#post(own), RENEW_EVERY).unref();
    const end = (): void => clearInterval(renewal);
    try {
      this.#post(own);
      let others = await this.#othersBeside(own, FIRST_LOOK, signal);
      own.ticket = 1 + Math.max(CHOOSING, ...(others ?? []).map(({ ticket }) => ticket));
      if (others) this.#post(own);
      for (let pause = FIRST_LOOK; others; pause = LOOK_EVERY) {
        others = await this.#othersBeside(own, pause, signal);
        const ahead = others?.filter((other) => isAhead(other, own)).reduce((sum, other) => sum + other.bytes, 0);
        if (ahead === 0 || (ahead !== undefined && ahead + bytes <= limit)) return end;
      }
    } catch (error) {
      end();
      throw error;
    }
    end();
    return end;
  }

  #post({ replica, serial, ticket, bytes }: Claim): void {
    const headers = { ...this.#headers, "x-opaque-id": `bucketguard-heap ${replica} ${serial} ${ticket} ${bytes}` };
    this.#upstream
      .request({ method: "GET", path: NOTICE_PATH, headers })
      .then(({ body }) => body.dump())
      // A notice that was not posted is not seen either.
      .catch(() => {});
  }

  /** From a list that shows `own` too, so that any claim which it lacks will see this one. */
  async #othersBeside(own: Claim, firstPause: number, signal: AbortSignal): Promise<Claim[] | undefined> {
    const until = performance.now() + LONGEST_UNSEEN;
    for (let pause = firstPause; performance.now() < until; pause = Math.min(2 * pause, LOOK_EVERY)) {
      await sleep(pause, undefined, { signal });
      const claims = await this.#list(signal);
      signal.throwIfAborted();
      if (!claims) return undefined;
      if (claims.some(({ replica, serial }) => replica === own.replica && serial === own.serial))
        return claims.filter(({ replica }) => replica !== own.replica);
    }
    return undefined;
  }

  async #list(signal: AbortSignal): Promise<Claim[] | undefined> {
    const reply: unknown = await this.#upstream
      .request({ method: "GET", path: LIST_PATH, headers: this.#headers, signal })
      .then(({ body }) => body.json())
      .catch(() => undefined);
    if (!isObject(reply) || reply.tasks === undefined) return undefined;
    const latest = new Map<string, Claim>();
    for (const task of asList(reply.tasks)) {
      const [, replica, ...numbers] = NOTICE.exec(String(asObject(asObject(task).headers)["X-Opaque-Id"])) ?? [];
      const [serial = 0, ticket = 0, bytes = 0] = numbers.map(Number);
      const key = `${replica} ${serial}`;
      if (replica && ticket >= (latest.get(key)?.ticket ?? CHOOSING))
        latest.set(key, { replica, serial, ticket, bytes });
    }
    return [...latest.values()];
  }
}
