import { admit } from "../admit.ts";
import type { AppliedDecision } from "../applied-decision.ts";
import type { Forwarding } from "../http/relay.ts";
import type { Reply } from "../http/reply.ts";
import { withParams } from "../http/url.ts";
import { settleSplit, withStatus } from "../pieces.ts";
import { refusedItem } from "../probing.ts";
import { type Content, changesForJson } from "./content.ts";
import type { Inspection } from "./inspection.ts";
import { type Item, writeItems } from "./msearch-items.ts";
import { askingForJson } from "./msearch-reply.ts";
import { withTargets } from "./routes.ts";

/** One search of an `_msearch`, on its way to an answer. */
export interface Slot {
  readonly item: Item;
  /** Undefined where its policy is off. A trial that fails replaces it. */
  decision: AppliedDecision | undefined;
  /** The cluster's answer, once it is final. */
  answer?: Buffer;
  /** Its answer from pieces, where it was split. */
  joined?: Buffer | undefined;
  /** Its trial has been counted. */
  isSettled?: boolean;
}

export interface Batch {
  inspection: Inspection;
  content: Content;
  slots: Slot[];
}

/** What stands in the place of a search that is not sent with the others: an error, or its answer from pieces. */
export const standInFor = ({ decision, joined }: Slot): object | undefined =>
  joined ?? (decision?.action === "reject" ? decision.error : decision?.refusal && refusedItem(decision.refusal));

export async function joinPieces({ inspection }: Batch, slots: Slot[]): Promise<void> {
  for (const slot of slots) {
    if (!slot.decision?.split) continue;
    const { decision, answer } = await settleSplit(inspection, slot.decision);
    slot.decision = decision;
    slot.joined = answer && withStatus(answer);
  }
}

/** Sends some of the searches, in their turn. `isEdited` where the guard will write the reply itself. */
export async function sendSlots(batch: Batch, slots: Slot[], isEdited: boolean): Promise<Reply> {
  const loads = slots.flatMap(({ decision }) => decision?.load ?? []);
  const admission = await admit(batch.inspection, loads);
  let reply: Reply | undefined;
  try {
    reply = await admission.send(forwardingOf(batch, slots, isEdited));
    return reply;
  } finally {
    admission.end(reply?.status === 200);
  }
}

function forwardingOf({ inspection, content, slots: all }: Batch, slots: Slot[], isEdited: boolean): Forwarding {
  const { request, url, route, body } = inspection;
  const reply = isEdited
    ? askingForJson(
        inspection,
        content,
        slots.some(({ decision }) => decision?.trial?.countsBuckets),
      )
    : undefined;
  if (slots.length === all.length && slots.every(({ decision }) => decision?.action !== "rewrite")) {
    return { url: reply && withParams(url, reply.params), headers: reply?.headers, body: body.raw };
  }
  const json = changesForJson(content, request.headers);
  const written = writeItems(
    slots.map(({ item }) => item),
    slots.map(({ decision }) => decision),
  );
  // `_msearch/template` refuses it.
  if (route.endpoint === "msearch-template") written.params.delete("pre_filter_shard_size");
  return {
    url: withParams(
      written.targets ? withTargets(url, route, written.targets) : url,
      new Map([...json.params, ...written.params, ...(reply?.params ?? [])]),
    ),
    headers: { ...json.headers, ...reply?.headers },
    body: written.body,
  };
}
