import type { Refusal } from "../../cluster/probes/refusal.ts";
import type { GuardError } from "../../search/errors.ts";
import { decisionHeaders, type Summary } from "../applied-decision.ts";
import type { Call } from "../call.ts";
import type { RawHeaders } from "../http/headers.ts";
import type { Forwarding } from "../http/relay.ts";
import type { Reply } from "../http/reply.ts";
import type { Item, Run } from "../item.ts";

export type Runs = (readonly [Item, Run])[];

/** The wire format of one request and its reply. It decides nothing. */
export interface Endpoint {
  readonly items: readonly Item[];
  /** The error of one item, where it fails the whole request so that none is sent. */
  fatalError?(): GuardError | Refusal | undefined;
  /** The request for these items, as they were decided. */
  forwarding(items: readonly Item[]): Forwarding;
  /** What the reply to that request shows. A generator is resumed once the items that it gave are settled and judged. */
  outcomes(reply: Reply, items: readonly Item[]): Promise<Runs> | AsyncGenerator<Runs>;
  /** Lets go of that reply, where none of it is an answer. */
  discard?(): Promise<void>;
  /** The guard's own, by the decisions so far. */
  headers(): RawHeaders;
  write(): void | Promise<void>;
}

export const headersFor = ({ services }: Call, summary: Summary | undefined): RawHeaders =>
  summary ? decisionHeaders(summary, services.cluster.facts.engine) : [];

/** Stands for a request whose searches cannot be told, so that its policy decides what becomes of it. */
export const unreadableItem = (scope: Pick<Item, "kind" | "targets" | "params">, error: unknown): Item => ({
  ...scope,
  parse() {
    throw error;
  },
});
