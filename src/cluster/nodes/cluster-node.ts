import type { Logger } from "pino";
import { buildConnector, Pool } from "undici";
import { SECOND } from "../../search/units.ts";

const CONNECT_TIMEOUT = 4 * SECOND;
const KNOCK_EVERY = SECOND;

const POOL_OPTIONS: Pool.Options = {
  // A reindex or a force-merge sends nothing for as long as it takes.
  headersTimeout: 0,
  bodyTimeout: 0,
  // The engines never close an idle connection, but load balancers do, most of them after a minute.
  keepAliveTimeout: 30 * SECOND,
  // The engines put no limit on their own Warning headers.
  maxHeaderSize: 1024 * 1024,
};

/** The connections to one node, which is down from a connection that fails until one that succeeds. */
export class ClusterNode {
  readonly url: string;
  readonly pool: Pool;
  /** Why it is down. */
  failure: Error | undefined;
  readonly #connector: buildConnector.connector;
  readonly #log: Logger;
  #knock: NodeJS.Timeout | undefined;

  /** `ca` takes the place of the authorities that Node trusts. */
  constructor(url: string, ca: Buffer | undefined, log: Logger) {
    this.url = url;
    this.#log = log;
    this.#connector = buildConnector({ ca, timeout: CONNECT_TIMEOUT });
    this.pool = new Pool(url, { ...POOL_OPTIONS, connect: (address, done) => this.#connect(address, done) });
  }

  close(): Promise<void> {
    clearTimeout(this.#knock);
    return this.pool.destroy();
  }

  #connect(address: buildConnector.Options, done: buildConnector.Callback): void {
    this.#connector(address, (...outcome) => {
      if (!this.pool.destroyed) this.#note(outcome[0] ?? undefined, address);
      done(...outcome);
    });
  }

  #note(failure: Error | undefined, address: buildConnector.Options): void {
    if (failure && !this.failure) this.#log.warn({ node: this.url, reason: failure.message }, "a node is down");
    if (!failure && this.failure) this.#log.info({ node: this.url }, "a node is back");
    this.failure = failure;
    clearTimeout(this.#knock);
    if (!failure) return;
    // With a connection of its own, so that no caller waits on a node that drops packets.
    this.#knock = setTimeout(() => this.#connect(address, (_, socket) => socket?.destroy()), KNOCK_EVERY).unref();
  }
}
