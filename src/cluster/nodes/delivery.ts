import type { Client, Dispatcher } from "undici";
import type { ClusterNode } from "./cluster-node.ts";
import { leavesNothing } from "./reuse.ts";

export type Choose = (failed: readonly ClusterNode[]) => ClusterNode | undefined;

/** undici calls `onConnect` just before it writes a request's first byte, and leaves the body unread until then. */
export class Delivery implements Dispatcher.DispatchHandler {
  readonly #choose: Choose;
  readonly #options: Dispatcher.DispatchOptions;
  readonly #handler: Dispatcher.DispatchHandler;
  readonly #failed: ClusterNode[] = [];
  #node: ClusterNode | undefined;
  #client: Client | undefined;
  #isWritten = false;
  #isReusable = false;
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
    if (!node) return false;
    this.#client = node.connections.take();
    this.#client.dispatch(node.address(this.#options), this);
    return true;
  }

  onConnect(abort: (error?: Error) => void): void {
    this.#isWritten = true;
    this.#node?.health.asked();
    this.#handler.onConnect?.(abort);
  }

  onHeaders(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    this.#isReusable = leavesNothing(this.#options, status, headers);
    this.#node?.health.answered(status);
    return this.#handler.onHeaders?.(status, headers, resume, statusText) !== false;
  }

  onData(chunk: Buffer): boolean {
    return this.#handler.onData?.(chunk) !== false;
  }

  onComplete(trailers: string[] | null): void {
    this.#handler.onComplete?.(trailers);
    this.#release(this.#isReusable);
  }

  onError(error: Error): void {
    this.#release(false);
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
    if (!this.send()) this.#handler.onError?.(error);
  }

  #release(isReusable: boolean): void {
    if (this.#client) this.#node?.connections.release(this.#client, isReusable);
    this.#client = undefined;
  }
}

/** A system error's message names the node's address, which is not the caller's to know. */
export const failureCode = (error: Error): string =>
  "code" in error && typeof error.code === "string" ? error.code : error.name;
