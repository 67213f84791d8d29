import { setTimeout as sleep } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { type Identity, userOf } from "../config/caller.ts";
import type { Engine } from "../search/engine.ts";
import { asList, asObject, asString, type JsonObject, parseDocument } from "../search/json.ts";
import { MINUTE, SECOND } from "../search/units.ts";
import type { Caller } from "./caller.ts";
import type { Upstream } from "./nodes/upstream.ts";
import { Refusal } from "./probes/refusal.ts";
import { askAs } from "./probes/send-probe.ts";

// A caller is who the cluster says it is. The guard asks once for each credential, as the caller. It asks before a
// search only where it needs the name, and a refusal then stands for the search's own. Otherwise it asks after the
// cluster has accepted a search. Either way, a wrong password costs one failed login.

const PATIENCE = 3 * SECOND;
/** A user's roles may change. */
const FRESH_FOR = 10 * MINUTE;
const RETRY_AFTER = 30 * SECOND;
const MOST_CREDENTIALS = 20_000;
const LONGEST_NAME = 256;

const PATHS = { elasticsearch: "/_security/_authenticate", opensearch: "/_plugins/_security/authinfo" };

interface Entry {
  identity: Identity | undefined;
  freshUntil: number;
  asking: Promise<void> | undefined;
}

export class Identities {
  readonly #upstream: Upstream;
  readonly #engine: () => Engine;
  readonly #entries = new LRUCache<string, Entry>({ max: MOST_CREDENTIALS });

  constructor(upstream: Upstream, engine: () => Engine) {
    this.#upstream = upstream;
    this.#engine = engine;
  }

  /** From then on, the caller has whatever identity is known for its credential. */
  attach(caller: Caller): void {
    const { credential } = caller;
    if (credential === undefined) return;
    const known = this.#entries.get(credential);
    const entry = known ?? { identity: undefined, freshUntil: 0, asking: undefined };
    if (!known) this.#entries.set(credential, entry);
    caller.known = entry;
  }

  /** Gives a promise where the caller is not yet known. It fails with the `Refusal` of a failed login. */
  learn(caller: Caller, patience = PATIENCE): Promise<unknown> | undefined {
    const entry = caller.known as Entry | undefined;
    if (!entry || entry.identity || Date.now() < entry.freshUntil) return undefined;
    return Promise.race([this.#ask(caller, entry), sleep(patience, undefined, { ref: false })]);
  }

  /** Takes the status with which the cluster has answered the caller. */
  noteReply(caller: Caller, status: number): void {
    const entry = caller.known as Entry | undefined;
    if (!entry) return;
    if (status === 401) [entry.identity, entry.freshUntil] = [undefined, 0];
    else if (status < 429 && Date.now() >= entry.freshUntil) this.#ask(caller, entry).catch(() => {});
  }

  #ask(caller: Caller, entry: Entry): Promise<void> {
    entry.asking ??= this.#read(caller, entry).finally(() => {
      entry.asking = undefined;
    });
    return entry.asking;
  }

  async #read(caller: Caller, entry: Entry): Promise<void> {
    const { name } = this.#engine();
    const signal = AbortSignal.timeout(PATIENCE);
    let [told, isBusy]: [Identity | undefined, boolean] = [undefined, false];
    for (const path of name === "unknown" ? Object.values(PATHS) : [PATHS[name]]) {
      try {
        told ??= identityIn(parseDocument(await askAs(caller, this.#upstream, { method: "GET", path, signal })).body);
      } catch (error) {
        if (error instanceof Refusal && error.status === 401) throw error;
        isBusy = !(error instanceof Refusal) || error.status >= 429;
      }
    }
    // Where the cluster does not say, the name in the credential stands.
    const claimed = userOf(caller.headers)?.slice(0, LONGEST_NAME);
    const fallback = claimed && !claimed.includes("\ufffd") ? { name: claimed, roles: [] } : undefined;
    entry.identity = told ?? (isBusy ? entry.identity : undefined) ?? fallback;
    entry.freshUntil = Date.now() + (!told && isBusy ? RETRY_AFTER : FRESH_FOR);
  }
}

function identityIn({ username, user_name, roles, backend_roles, api_key }: JsonObject): Identity | undefined {
  const name = asString(username ?? user_name);
  if (!name) return undefined;
  return {
    name: Buffer.from(name.slice(0, LONGEST_NAME)).toString(),
    roles: [...asList(roles), ...asList(backend_roles)].flatMap((role) => asString(role) ?? []),
    apiKey: asString(asObject(api_key).id),
  };
}
