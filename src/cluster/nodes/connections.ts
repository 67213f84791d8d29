import { buildConnector, Client } from "undici";
import { SECOND } from "../../search/units.ts";

const CONNECT_TIMEOUT = 4 * SECOND;
const KNOCK_EVERY = SECOND;

const CLIENT_OPTIONS: Client.Options = {
  // A reindex or a force-merge sends nothing for as long as it takes.
  headersTimeout: 0,
  bodyTimeout: 0,
  // The engines never close an idle connection, but load balancers do, most of them after a minute.
  keepAliveTimeout: 30 * SECOND,
  // The engines put no limit on their own Warning headers.
  maxHeaderSize: 1024 * 1024,
};

/** The connections to one node. undici's own pool cannot be told, after a reply, not to use a connection again. */
export class Connections {
  readonly #origin: string;
  readonly #onAttempt: (failure: Error | undefined) => void;
  readonly #idle: Client[] = [];
  /** Each with the connector that it was made under. */
  readonly #all = new Map<Client, buildConnector.connector>();
  #connector: buildConnector.connector;
  #knock: NodeJS.Timeout | undefined;
  #isClosed = false;

  /** `ca` takes the place of the authorities that Node trusts. */
  constructor(origin: string, ca: Buffer | undefined, onAttempt: (failure: Error | undefined) => void) {
    this.#origin = origin;
    this.#onAttempt = onAttempt;
    this.#connector = buildConnector({ ca, timeout: CONNECT_TIMEOUT });
  }

  /** For one request, after which it must be released. */
  take(): Client {
    return this.#idle.pop() ?? this.#open();
  }

  release(client: Client, isReusable: boolean): void {
    if (isReusable && this.#all.get(client) === this.#connector) {
      this.#idle.push(client);
      return;
    }
    this.#all.delete(client);
    // undici is still at work on it.
    queueMicrotask(() => void client.destroy());
  }

  /** Requests under way end on the connections that they have. */
  trust(ca: Buffer): void {
    this.#connector = buildConnector({ ca, timeout: CONNECT_TIMEOUT });
    for (const client of this.#idle.splice(0)) this.release(client, false);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#knock);
    await Promise.all([...this.#all.keys()].map((client) => client.destroy()));
  }

  #open(): Client {
    const connect: buildConnector.connector = (address, done) => this.#connect(address, done);
    const client = new Client(this.#origin, { ...CLIENT_OPTIONS, connect });
    this.#all.set(client, this.#connector);
    if (this.#isClosed) void client.destroy();
    return client;
  }

  /** With no `servername`, the URL's host is the name that is sent and verified. */
  #connect({ servername: _, ...address }: buildConnector.Options, done: buildConnector.Callback): void {
    this.#connector(address, (...outcome) => {
      if (!this.#isClosed) this.#note(outcome[0] ?? undefined, address);
      done(...outcome);
    });
  }

  #note(failure: Error | undefined, address: buildConnector.Options): void {
    this.#onAttempt(failure);
    clearTimeout(this.#knock);
    if (!failure) return;
    // With a connection of its own, so that no caller waits on a node that drops packets.
    this.#knock = setTimeout(() => this.#connect(address, (_, socket) => socket?.destroy()), KNOCK_EVERY).unref();
  }
}
