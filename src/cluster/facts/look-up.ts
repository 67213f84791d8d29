import { asObject, type JsonObject } from "../../search/json.ts";
import { failureCode, type Upstream } from "../nodes/upstream.ts";
import { type Cause, causeOfFault, causeOfReply, NO_ENGINE } from "./causes.ts";

/** One of `reply` and `failure` is set. There is no status where no node answered. */
export interface Answer extends Partial<Cause> {
  status?: number;
  reply?: JsonObject;
}

/** Asks the cluster about itself, with the guard's own credentials. */
export async function lookUp(upstream: Upstream, authorization: string | undefined, path: string): Promise<Answer> {
  try {
    const { status, text } = await upstream.read(path, authorization);
    if (status !== 200) return { status, ...causeOfReply(path, status, text, authorization !== undefined) };
    return { status, ...readReply(text) };
  } catch (error) {
    return { failure: causeOfFault(failureCode(error as Error)) };
  }
}

function readReply(text: string): Answer {
  try {
    return { reply: asObject(JSON.parse(text)) };
  } catch {
    return { failure: NO_ENGINE };
  }
}
