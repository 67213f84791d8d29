import { type Dispatcher, Pool } from "undici";

const POOL_OPTIONS: Pool.Options = {
  // A reindex or a force-merge sends nothing for as long as it takes.
  headersTimeout: 0,
  bodyTimeout: 0,
  // The engines never close an idle connection, but load balancers do, most of them after a minute.
  keepAliveTimeout: 30_000,
  // The engines put no limit on their own Warning headers.
  maxHeaderSize: 1024 * 1024,
};

/** The connections to the cluster's nodes. */
export class Upstream {
  readonly #pools: Pool[];
  #turn = 0;

  /** `ca` takes the place of the authorities that Node trusts. */
  constructor(urls: readonly string[], ca: Buffer | undefined) {
    this.#pools = urls.map((url) => new Pool(url, { ...POOL_OPTIONS, connect: { ca } }));
  }

  /** Each node in turn. */
  next(): Dispatcher {
    this.#turn = (this.#turn + 1) % this.#pools.length;
    return this.#pools[this.#turn] as Pool;
  }

  async close(): Promise<void> {
    await Promise.all(this.#pools.map((pool) => pool.destroy()));
  }
}

/** A system error's message names the node's address, which is not the caller's to know. */
export const failureCode = (error: Error): string =>
  "code" in error && typeof error.code === "string" ? error.code : error.name;
