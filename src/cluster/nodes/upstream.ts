import type { Logger } from "pino";
import { Dispatcher } from "undici";
import { ClusterNode } from "./cluster-node.ts";

/** Sends each request to the next node that is up, and on to another only while none of it has been written. */
export class Upstream extends Dispatcher {
  readonly nodes: readonly ClusterNode[];
  #turn = 0;

  constructor(urls: readonly string[], ca: Buffer | undefined, log: Logger) {
    super();
    this.nodes = urls.map((url) => new ClusterNode(url, ca, log));
  }

  /** `handler` has undici's older callbacks, as the relay and `request` do. */
  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    new Delivery(this.#choose, options, handler).send();
    return true;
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
}

type Choose = (failed: readonly ClusterNode[]) => ClusterNode | undefined;

/** undici calls `onConnect` just before it writes a request's first byte, and leaves the body unread until then. */
class Delivery implements Dispatcher.DispatchHandler {
  readonly #choose: Choose;
  readonly #options: Dispatcher.DispatchOptions;
  readonly #handler: Dispatcher.DispatchHandler;
  readonly #failed: ClusterNode[] = [];
  #node: ClusterNode | undefined;
  #isWritten = false;
  #metStaleConnection = false;

  constructor(choose: Choose, options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler) {
    this.#choose = choose;
    this.#options = options;
    this.#handler = handler;
  }

  /** False if no node is left to try. */
  send(): boolean {
    const node = this.#choose(this.#failed);
    this.#node = node;
    node?.pool.dispatch(this.#options, this);
    return node !== undefined;
  }

  onConnect(abort: (error?: Error) => void): void {
    this.#isWritten = true;
    this.#handler.onConnect?.(abort);
  }

  onHeaders(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    return this.#handler.onHeaders?.(status, headers, resume, statusText) !== false;
  }

  onData(chunk: Buffer): boolean {
    return this.#handler.onData?.(chunk) !== false;
  }

  onComplete(trailers: string[] | null): void {
    this.#handler.onComplete?.(trailers);
  }

  onError(error: Error): void {
    if (this.#isWritten) {
      this.#handler.onError?.(error);
      return;
    }
    if (error === this.#node?.failure) {
      this.#failed.push(this.#node);
    } else if (failureCode(error) === "ECONNRESET" && !this.#metStaleConnection) {
      this.#metStaleConnection = true;
    } else {
      this.#handler.onError?.(error);
      return;
    }
    // undici is still emptying the failed connection's queue, and would put the request back in it.
    queueMicrotask(() => {
      if (!this.send()) this.#handler.onError?.(error);
    });
  }
}

/** A system error's message names the node's address, which is not the caller's to know. */
export const failureCode = (error: Error): string =>
  "code" in error && typeof error.code === "string" ? error.code : error.name;
