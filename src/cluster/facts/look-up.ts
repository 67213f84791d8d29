import { asObject, type JsonObject } from "../../search/json.ts";
import { SECOND } from "../../search/units.ts";
import { failureCode, type Upstream } from "../nodes/upstream.ts";

const PATIENCE = 5 * SECOND;

/** One of `reply` and `failure` is set. There is no status where no node answered. */
export interface Answer {
  status?: number;
  reply?: JsonObject;
  failure?: string;
}

export const failureOf = (path: string, why: string): string => `GET ${path.split("?")[0]}: ${why}`;

/** Asks the cluster about itself, with the guard's own credentials. */
export async function lookUp(upstream: Upstream, authorization: string | undefined, path: string): Promise<Answer> {
  try {
    const { statusCode: status, body } = await upstream.request({
      method: "GET",
      path,
      headers: { accept: "application/json", authorization },
      signal: AbortSignal.timeout(PATIENCE),
    });
    const text = await body.text();
    if (status !== 200) return { status, failure: failureOf(path, `status ${status}`) };
    return { status, reply: asObject(JSON.parse(text)) };
  } catch (error) {
    return { failure: failureOf(path, failureCode(error as Error)) };
  }
}
