import type { Logger } from "pino";
import { Dispatcher } from "undici";
import { GuardError } from "../../search/errors.ts";
import { SECOND } from "../../search/units.ts";
import { ClusterNode } from "./cluster-node.ts";
import { type Choose, Delivery, failureCode } from "./delivery.ts";
import { climbsOut } from "./prefix.ts";

export { failureCode };

export const unreachable = (error: Error): GuardError =>
  new GuardError("upstream-unreachable", `The cluster did not answer (${failureCode(error)}).`);

const PATIENCE = 5 * SECOND;
/** A read that two nodes let time out waits on something else, such as a third node. */
const LAST_TRY_WITHIN = 1.5 * PATIENCE;

interface Reading {
  status: number;
  text: string;
}

/** Sends each request to the next node that is up, and on to another only while none of it has been written. */
export class Upstream extends Dispatcher {
  readonly nodes: readonly ClusterNode[];
  readonly #hasPrefix: boolean;
  #turn = 0;
  /** For checks, and only while the cluster takes it: repeating a wrong password would lock the account. */
  #accepted: string | undefined;

  constructor(urls: readonly string[], ca: Buffer | undefined, log: Logger) {
    super();
    this.nodes = urls.map((url) => {
      const node: ClusterNode = new ClusterNode(url, ca, (path) => this.#check(node, path), log);
      return node;
    });
    this.#hasPrefix = this.nodes.some(({ prefix }) => prefix);
  }

  /** `handler` has undici's older callbacks, as the relay and `request` do. */
  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    if (this.#hasPrefix && climbsOut(options.path)) {
      handler.onError?.(new GuardError("bad-request", "A path may not climb above the cluster's root with `..`."));
    } else {
      new Delivery(this.#choose, options, handler).send();
    }
    return true;
  }

  /** A GET of the guard's own, which unlike a caller's request goes on to another node when one fails it. */
  async read(path: string, authorization: string | undefined): Promise<Reading> {
    const began = performance.now();
    const failed: ClusterNode[] = [];
    const suspects: ClusterNode[] = [];
    for (let node = this.#choose(failed) as ClusterNode; ; ) {
      const outcome = await this.#readFrom(node, path, authorization);
      const isFault = outcome instanceof Error || outcome.status >= 500;
      if (!isFault && outcome.status === 200) {
        // What every node fails is the cluster's trouble. What another node answers is this one's.
        for (const suspect of suspects) suspect.health.doubt(path);
      }
      if (!isFault && outcome.status !== 429) return outcome;
      failed.push(node);
      if (isFault && !node.failure) suspects.push(node);
      const next = performance.now() - began < LAST_TRY_WITHIN ? this.#choose(failed) : undefined;
      if (next) node = next;
      else if (outcome instanceof Error) throw outcome;
      else return outcome;
    }
  }

  trust(ca: Buffer): void {
    for (const node of this.nodes) node.connections.trust(ca);
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.close()));
  }

  /** A node that is down is the last resort, as it may have just come back. */
  readonly #choose: Choose = (failed) => {
    for (let left = this.nodes.length; left > 0; left--) {
      this.#turn = (this.#turn + 1) % this.nodes.length;
      const node = this.nodes[this.#turn] as ClusterNode;
      if (!node.failure && !failed.includes(node)) return node;
    }
    return this.nodes.find((node) => !failed.includes(node));
  };

  /** A refusal is an answer, so a node passes with no credentials too. */
  async #check(node: ClusterNode, path: string): Promise<Error | undefined> {
    const outcome = await this.#readFrom(node, path, this.#accepted);
    if (!(outcome instanceof Error) && outcome.status < 500) return undefined;
    const why = outcome instanceof Error ? failureCode(outcome) : `status ${outcome.status}`;
    return new Error(`GET ${path.split("?")[0]}: ${why}`);
  }

  async #readFrom(node: ClusterNode, path: string, authorization: string | undefined): Promise<Reading | Error> {
    try {
      const { statusCode: status, body } = await new OneNode(node).request({
        method: "GET",
        path,
        headers: { accept: "application/json", authorization },
        signal: AbortSignal.timeout(PATIENCE),
      });
      if (status === 200 && authorization) this.#accepted = authorization;
      if (status === 401) this.#accepted = undefined;
      return { status, text: await body.text() };
    } catch (error) {
      return error as Error;
    }
  }
}

class OneNode extends Dispatcher {
  readonly #node: ClusterNode;

  constructor(node: ClusterNode) {
    super();
    this.#node = node;
  }

  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    return new Delivery((failed) => (failed.length === 0 ? this.#node : undefined), options, handler).send();
  }
}
