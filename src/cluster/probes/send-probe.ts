import type { Dispatcher } from "undici";
import { type Probe, UnusableReply } from "../../measure/probe.ts";
import { asList, asObject, asString, type Json, parseDocument, stringify } from "../../search/json.ts";
import { formatBytes } from "../../search/units.ts";
import type { Identity } from "./identity.ts";

const MOST_REPLY_BYTES = 8 * 2 ** 20;
const SYNTAX_ERRORS = new Set(["parsing_exception", "x_content_parse_exception", "named_object_not_found_exception"]);

const typeOf = (error: Json | undefined): string => asString(asObject(error).type) ?? "";

/** The cluster will not serve this caller, or lacks what the search names. It would tell the search the same. */
export class Refusal extends Error {
  readonly status: number;
  /** Names and values in turn. */
  readonly headers: string[];
  readonly body: Buffer;
  /** It could not parse the query. */
  readonly isSyntax: boolean;

  constructor(status: number, headers: Dispatcher.ResponseData["headers"], body: Buffer) {
    super(describeFailure(status, body));
    this.status = status;
    this.headers = Object.entries(headers).flatMap(([name, values = []]) =>
      [values].flat().flatMap((value) => [name, value]),
    );
    this.body = body;
    this.isSyntax = status === 400 && SYNTAX_ERRORS.has(typeOf(errorIn(body)));
  }
}

/** Gives the text of a 200. Aborting closes the connection, which makes the engine cancel the search. */
export async function sendProbe(
  node: Dispatcher,
  { targets, params, body, vets }: Probe,
  identity: Identity,
  signal: AbortSignal,
): Promise<string> {
  if (identity.credentials === "single-use") throw new UnusableReply("the caller's credentials work only once");
  const index = targets.length > 0 ? `/${targets.map((target) => encodeURIComponent(target)).join()}` : "";
  const reply = await node.request({
    method: "POST",
    path: `${index}/_search?${new URLSearchParams(params)}`,
    headers: identity.headers,
    body: stringify(body),
    signal,
  });
  const bytes = await readBounded(reply.body);
  const status = reply.statusCode;
  if (status === 200) return bytes.toString();
  const type = typeOf(errorIn(bytes));
  const isMalformed =
    vets && status === 400 && (SYNTAX_ERRORS.has(type) || type === "search_phase_execution_exception");
  if (!isMalformed && ![401, 403, 404].includes(status)) throw new UnusableReply(describeFailure(status, bytes));
  if (identity.credentials === "signed") throw new UnusableReply(`status ${status}, as a probe cannot be signed`);
  throw new Refusal(status, reply.headers, bytes);
}

async function readBounded(body: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    length += chunk.length;
    if (length > MOST_REPLY_BYTES) throw new UnusableReply(`the answer is over ${formatBytes(MOST_REPLY_BYTES)}`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, length);
}

/** Undefined for a body that is not an engine's, such as a gateway's page. */
export function errorIn(body: Buffer): Json | undefined {
  try {
    return parseDocument(body.toString()).body.error;
  } catch {
    return undefined;
  }
}

/** Names the error's type but not its reason, which quotes the query. */
function describeFailure(status: number, body: Buffer): string {
  const error = asObject(errorIn(body));
  const type = typeOf(asList(error.root_cause)[0] ?? error);
  return /^[a-z_]{1,64}$/.test(type) ? `status ${status}, ${type}` : `status ${status}`;
}
