import { createCipheriv, createDecipheriv, hash, randomBytes } from "node:crypto";
import { z } from "zod";
import { GuardError } from "../search/errors.ts";
import { ACTIONS } from "../search/policy.ts";
import type { Unparsed } from "../search/search.ts";
import { DAY, MINUTE } from "../search/units.ts";
import type { Store } from "../store/store.ts";
import type { StoreHealth } from "../store/store-health.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { Item, Submission } from "./item.ts";

// A poll may reach any replica, so the store holds what a poll must know of an asynchronous search, in format version
// 1. Repairing a late failure takes the search itself. So the record is encrypted with a key that is derived from the
// search's id, and filed under another hash of it. Only whoever has the id can read it, and the store never has.

/** Each poll renews a record. One with a Warning is also wanted long after its search has ended. */
const [KEPT_FOR, WARNING_KEPT_FOR] = [10 * MINUTE, DAY];
/** A larger search is not repaired at another replica. */
const LONGEST_SEARCH = 256 * 1024;
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

const search = z.object({
  kind: z.enum(["search", "count", "index-filter", "esql", "sql", "eql"]),
  targets: z.array(z.string()).readonly(),
  params: z.array(z.tuple([z.string(), z.string()])),
  text: z.string(),
});
const error = z.object({ id: z.enum(["took-too-long", "cancelled", "blocked"]), reason: z.string() });

const recordSchema = z.object({
  search,
  paths: z.object({
    result: z.string(),
    status: z.string().optional(),
    deletion: z.string(),
    outlastsFetch: z.boolean(),
  }),
  isRepeatable: z.boolean(),
  accounts: z.array(z.string()).readonly(),
  restriction: z.enum(["no-split", "no-cap", "no-edit"]).optional(),
  /** An unbounded estimate is null. */
  decision: z
    .object({ action: z.enum(ACTIONS), cost: z.number().nullable(), notes: z.array(z.string()).readonly() })
    .optional(),
  trial: z
    .object({ narrowed: search, isInDoubt: z.boolean(), wasCapped: z.boolean(), countsUpTo: z.number().optional() })
    .optional(),
  timeLimit: z.object({ at: z.number(), error }).optional(),
  error: error.optional(),
});

type Stored = z.output<typeof recordSchema>;

const keyOf = (id: string): string => `async:${hash("sha256", `name ${id}`, "base64url")}`;
const secretOf = (id: string): Buffer => hash("sha256", `secret ${id}`, "buffer");

export class SharedSubmissions {
  readonly #store: Store;
  readonly #health: StoreHealth;

  constructor(store: Store, health: StoreHealth) {
    this.#store = store;
    this.#health = health;
  }

  /** It never fails. Nothing is written for a search whose polls would pass through unchanged. */
  async write(item: Item, isRunning: boolean): Promise<void> {
    const { submission, decision } = item;
    const hasWarning = Boolean(decision?.notes.length);
    if (!submission || this.#health.isFailing || !(isRunning || hasWarning || submission.error)) return;
    const [{ id }, nonce] = [submission, randomBytes(NONCE_BYTES)];
    const cipher = createCipheriv("aes-256-gcm", secretOf(id), nonce);
    const sealed = [
      nonce,
      cipher.update(JSON.stringify(recordOf(item, submission))),
      cipher.final(),
      cipher.getAuthTag(),
    ];
    const ttl = hasWarning ? WARNING_KEPT_FOR : KEPT_FOR;
    await this.#health.attempt(this.#store.put(keyOf(id), Buffer.concat(sealed).toString("base64"), ttl));
  }

  async read(id: string): Promise<Item | undefined> {
    if (this.#health.isFailing) return undefined;
    const sealed = (await this.#health.attempt(this.#store.get(keyOf(id))))?.result;
    const record = sealed === undefined ? undefined : this.#health.read(recordSchema, opened(id, sealed));
    return record && itemOf(id, record);
  }
}

function opened(id: string, sealed: string): string {
  const bytes = Buffer.from(sealed, "base64");
  try {
    const cipher = createDecipheriv("aes-256-gcm", secretOf(id), bytes.subarray(0, NONCE_BYTES));
    cipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final()]).toString();
  } catch {
    // The reader of the record reports the rubbish.
    return "";
  }
}

function recordOf(item: Item, { paths, isRepeatable, accounts, timeLimit, error }: Submission): Stored {
  const { decision, restriction, search = { ...item, text: "{}" } } = item;
  const fits = search.text.length <= LONGEST_SEARCH;
  const stored = ({ kind, targets, params, text }: Unparsed) => ({
    kind,
    targets,
    params: [...params],
    text: fits ? text : "{}",
  });
  const errorOf = ({ id, reason }: GuardError) => ({ id, reason }) as NonNullable<Stored["error"]>;
  const trial = fits ? decision?.trial : undefined;
  return {
    search: stored(search),
    ...{ paths, isRepeatable, accounts, restriction },
    decision: decision && { action: decision.action, cost: decision.cost, notes: decision.notes },
    trial: trial && {
      narrowed: stored(trial.narrowed),
      isInDoubt: trial.isInDoubt,
      wasCapped: trial.wasCapped,
      countsUpTo: trial.countsUpTo,
    },
    timeLimit: timeLimit && { at: timeLimit.at, error: errorOf(timeLimit.error) },
    error: error && errorOf(error),
  };
}

/** The replica that took the submit counts its decision, so this one has no entry. */
function itemOf(
  id: string,
  { paths, isRepeatable, accounts, restriction, decision, trial, timeLimit, ...record }: Stored,
): Item {
  const unparsed = (stored: Stored["search"]): Unparsed => ({ ...stored, params: new Map(stored.params) });
  const errorOf = ({ id, reason }: NonNullable<Stored["error"]>): GuardError => new GuardError(id, reason);
  const [search, error] = [unparsed(record.search), record.error && errorOf(record.error)];
  const submission: Submission = {
    ...{ id, paths, isRepeatable, accounts, error, execution: undefined, isCounted: false, isAdopted: true },
    timeLimit: timeLimit && { at: timeLimit.at, error: errorOf(timeLimit.error) },
  };
  const applied = decision && {
    ...{ ...decision, cost: decision.cost ?? Infinity, search, error },
    trial: trial && {
      countsUpTo: undefined,
      ...trial,
      narrowed: unparsed(trial.narrowed),
      key: undefined,
      knownProof: undefined,
    },
  };
  const { kind, targets, params } = search;
  return {
    kind,
    targets,
    params,
    parse: undefined,
    search,
    restriction,
    submission,
    decision: applied as AppliedDecision | undefined,
  };
}
