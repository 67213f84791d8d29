import type { Logger } from "pino";
import type { Dispatcher } from "undici";
import { Connections } from "./connections.ts";
import { type Check, Health } from "./health.ts";
import { prefixOf } from "./prefix.ts";

/** One node, which is down while it cannot be connected to or is sick. */
export class ClusterNode {
  /** With no slash at its end. */
  readonly url: string;
  readonly prefix: string;
  readonly connections: Connections;
  readonly health: Health;
  /** Why it is down. */
  failure: Error | undefined;
  readonly #servername: string | undefined;
  readonly #log: Logger;
  #unreachable: Error | undefined;
  #sickness: Error | undefined;

  constructor(url: string, ca: Buffer | undefined, check: Check, log: Logger) {
    const { origin, protocol, hostname } = new URL(url);
    this.prefix = prefixOf(url);
    this.url = origin + this.prefix;
    this.#servername = protocol === "https:" ? hostname : undefined;
    this.#log = log;
    this.connections = new Connections(origin, ca, (failure) => this.#note(failure, this.#sickness));
    this.health = new Health(check, (sickness) => this.#note(this.#unreachable, sickness));
  }

  /** Left to itself, undici takes the TLS name from a request's `Host`, and reconnects whenever that changes. */
  address(request: Dispatcher.DispatchOptions): Dispatcher.DispatchOptions & { servername?: string | undefined } {
    if (!this.prefix && !this.#servername) return request;
    return { ...request, path: this.prefix + request.path, servername: this.#servername };
  }

  close(): Promise<void> {
    this.health.stop();
    return this.connections.close();
  }

  #note(unreachable: Error | undefined, sickness: Error | undefined): void {
    const failure = unreachable ?? sickness;
    if (failure && !this.failure) this.#log.warn({ node: this.url, reason: failure.message }, "a node is down");
    if (!failure && this.failure) this.#log.info({ node: this.url }, "a node is back");
    this.failure = failure;
    this.#unreachable = unreachable;
    this.#sickness = sickness;
  }
}
