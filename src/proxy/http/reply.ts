import type { Dispatcher } from "undici";
import { unreachable } from "../../cluster/nodes/upstream.ts";
import { deniesCaller } from "../../cluster/probes/refusal.ts";
import { GuardError } from "../../search/errors.ts";
import { batchReply } from "./batches.ts";
import type { Exchange } from "./exchange.ts";
import { headersToCaller, type RawHeaders } from "./headers.ts";

/** What is read ahead of whoever takes the body. */
const READ_AHEAD_BYTES = 64 * 1024;

export interface Cancellable {
  readonly reason: Error | undefined;
  onCancel: (() => void) | undefined;
}

/**
 * The cluster's reply to one request. Its body can be read, then passed on to the caller or dropped.
 * It has undici's older callbacks, as the newer ones parse every reply's headers into an object.
 */
export class Reply implements Dispatcher.DispatchHandler {
  status = 0;
  headers: RawHeaders = [];
  /** Resolves once the status and the headers are in. Fails with a `GuardError`. */
  readonly begun: Promise<this>;
  readonly #exchange: Exchange;
  readonly #search: Cancellable | undefined;
  readonly #onEnd: (() => void) | undefined;
  #begin!: (reply: this) => void;
  #failToBegin!: (error: Error) => void;
  #chunks: Buffer[] = [];
  #waitingBytes = 0;
  #isComplete = false;
  #isDropped = false;
  #isPassedOn = false;
  #failure: Error | undefined;
  #wake: (() => void) | undefined;
  #abort: (() => void) | undefined;
  #resume: (() => void) | undefined;

  /** Unless it is of a search, it is dropped when the caller leaves. `onEnd` is called once the cluster is done with it. */
  constructor(exchange: Exchange, search: Cancellable | undefined, onEnd?: () => void) {
    this.#search = search;
    this.#exchange = exchange;
    this.#onEnd = onEnd;
    this.begun = new Promise((resolve, reject) => {
      this.#begin = resolve;
      this.#failToBegin = reject;
    });
    if (!search) exchange.response.on("close", this.drop);
    else if (search.reason) this.drop();
    else search.onCancel = this.drop;
  }

  /** The engine cancels a search when its connection closes. */
  readonly drop = (): void => {
    this.#isDropped = true;
    if (this.#search?.reason) this.#failToBegin(this.#search.reason);
    this.#abort?.();
  };

  header(name: string): string | undefined {
    const { headers } = this;
    for (let at = 0; at < headers.length; at += 2) {
      if (headers[at]?.length === name.length && headers[at]?.toLowerCase() === name) return headers[at + 1];
    }
    return undefined;
  }

  /** The next part of the body, or undefined at its end. */
  async read(): Promise<Buffer | undefined> {
    while (this.#chunks.length === 0 && !this.#isComplete) {
      if (this.#failure) throw this.#failure;
      await new Promise<void>((wake) => {
        this.#wake = wake;
        this.#resume?.();
      });
    }
    const chunk = this.#chunks.shift();
    this.#waitingBytes -= chunk?.length ?? 0;
    return chunk;
  }

  /** Streams it to the caller, starting with the parts that were `read`. */
  passOn(extra: RawHeaders = [], read: readonly Buffer[] = []): void {
    const { response } = this.#exchange;
    if (response.destroyed) return;
    if (this.#failure) throw this.#failure;
    this.#isPassedOn = true;
    response.sendDate = false;
    // A caller that the cluster refuses learns nothing from the guard either.
    const isRefused = deniesCaller(this.status);
    response.writeHead(this.status, extra.length > 0 && !isRefused ? this.headers.concat(extra) : this.headers);
    const chunks = read.concat(this.#chunks.splice(0));
    const last = this.#isComplete ? chunks.pop() : undefined;
    for (const chunk of chunks) response.write(chunk);
    if (this.#isComplete) response.end(last);
    else this.#resume?.();
  }

  onConnect(abort: () => void): void {
    if (this.#isDropped || this.#exchange.response.destroyed) abort();
    else this.#abort = abort;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    if (status < 200) return true;
    this.status = status;
    this.headers = headersToCaller(raw);
    this.#resume = resume;
    batchReply(() => this.#begin(this));
    return true;
  }

  onData(chunk: Buffer): boolean {
    const { response } = this.#exchange;
    if (!this.#isPassedOn) {
      this.#chunks.push(chunk);
      this.#waitingBytes += chunk.length;
      this.#wake?.();
      return this.#waitingBytes < READ_AHEAD_BYTES;
    }
    if (response.write(chunk)) return true;
    response.once("drain", () => this.#resume?.());
    return false;
  }

  onComplete(): void {
    this.#isComplete = true;
    this.#release();
    if (this.#isPassedOn) this.#exchange.response.end();
  }

  onError(error: Error): void {
    const { response, services } = this.#exchange;
    const refusal = error instanceof GuardError ? error : undefined;
    if (!refusal && !this.#isDropped && !response.destroyed) services.upstreamLog.unanswered(error);
    const failure: Error = this.#search?.reason ?? refusal ?? unreachable(error);
    this.#failure = failure;
    this.#release();
    this.#failToBegin(failure);
    // Once a reply has begun, only a broken connection tells the caller that it is not whole.
    if (this.#isPassedOn) response.destroy();
  }

  /** The connection now belongs to the next request. */
  #release(): void {
    this.#abort = this.#resume = undefined;
    if (!this.#search) this.#exchange.response.off("close", this.drop);
    else if (this.#search.onCancel === this.drop) this.#search.onCancel = undefined;
    this.#onEnd?.();
    this.#wake?.();
  }
}
