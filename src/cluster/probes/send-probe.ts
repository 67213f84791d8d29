import type { Dispatcher } from "undici";
import { type Probe, UnusableReply } from "../../measure/probe.ts";
import type { Engine } from "../../search/engine.ts";
import { SHARD_PARAMS } from "../../search/engine.ts";
import { stringify } from "../../search/json.ts";
import { formatBytes } from "../../search/units.ts";
import type { Caller } from "../caller.ts";
import { deniesCaller, Refusal } from "./refusal.ts";

const MOST_REPLY_BYTES = 8 * 2 ** 20;

export interface Question {
  method: "GET" | "POST" | "DELETE";
  path: string;
  body?: string;
  signal?: AbortSignal;
  /** The rest of a 200 is read, and not kept. */
  keptBytes?: number;
  /** Sees each part of the reply, and may throw to stop it. */
  admit?(chunk: Buffer, length: number): void;
}

export const pathTo = (targets: readonly string[], endpoint: string): string =>
  `${targets.length > 0 ? `/${targets.map((target) => encodeURIComponent(target)).join()}` : ""}/${endpoint}`;

function admitSmall(_: Buffer, length: number): void {
  if (length > MOST_REPLY_BYTES) throw new UnusableReply(`the answer is over ${formatBytes(MOST_REPLY_BYTES)}`);
}

/** Gives the text of a 200, or fails with a `Refusal`. Aborting makes the engine cancel a search. */
export async function askAs(
  caller: Caller,
  node: Dispatcher,
  { admit = admitSmall, keptBytes = Infinity, ...question }: Question,
): Promise<string> {
  if (caller.credentials === "single-use") throw new UnusableReply("the caller's credentials work only once");
  return caller.login.run(async () => {
    const { statusCode, headers, body } = await node.request({ ...question, headers: caller.probeHeaders });
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of body) {
      admit(chunk, length + chunk.length);
      if (length < keptBytes || statusCode !== 200) chunks.push(chunk);
      length += chunk.length;
    }
    if (statusCode === 200) return Buffer.concat(chunks).toString();
    const isUnsigned = caller.credentials === "signed" && deniesCaller(statusCode);
    if (isUnsigned) throw new UnusableReply(`status ${statusCode}, as a probe cannot be signed`);
    throw new Refusal(statusCode, headers, Buffer.concat(chunks));
  });
}

/** A probe or a piece, without the parameters that this engine refuses. They change no result. */
export function asTakenBy({ isServerless }: Engine, question: Question): Question {
  const [path, query] = question.path.split("?");
  if (!isServerless || !query) return question;
  const params = [...new URLSearchParams(query)].filter(([name]) => !SHARD_PARAMS.includes(name));
  return { ...question, path: `${path}?${new URLSearchParams(params)}` };
}

/** Does what `askAs` does, for one caller. */
export type Ask = (question: Question) => Promise<string>;

const NO_HITS = '{"hits":0,"bytes":0}';
const HEAD_BYTES = 1024;

/** A few hits may be megabytes, of which the guard keeps nothing. */
async function weighHits(ask: Ask, question: Question): Promise<string> {
  let bytes = 0;
  const head = await ask({ ...question, keptBytes: HEAD_BYTES, admit: (_, length) => (bytes = length) });
  const total = /"total"\s*:\s*\{\s*"value"\s*:\s*(\d+)/.exec(head.slice(0, HEAD_BYTES))?.[1];
  return total ? JSON.stringify({ hits: Number(total), bytes }) : NO_HITS;
}

/** Fails with a `Refusal` only where the cluster would tell the search itself the same. */
export async function sendProbe(
  ask: Ask,
  { targets, params, body, isPreflight, weighsHits }: Probe,
  signal: AbortSignal,
): Promise<string> {
  const path = pathTo(targets, `_search?${new URLSearchParams(params)}`);
  const question = { method: "POST", path, body: stringify(body), signal } as const;
  try {
    return await (weighsHits ? weighHits(ask, question) : ask(question));
  } catch (error) {
    // A size that cannot be learned is remembered too, or each search would ask again.
    const isLasting = error instanceof UnusableReply || (error instanceof Refusal && error.status === 400);
    if (weighsHits && isLasting) return NO_HITS;
    if (!(error instanceof Refusal) || deniesCaller(error.status) || (isPreflight && error.isMalformed)) throw error;
    throw new UnusableReply(error.message);
  }
}
