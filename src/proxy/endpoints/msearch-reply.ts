import { STATUS_CODES } from "node:http";
import { Refusal } from "../../cluster/probes/refusal.ts";
import { answerCutter, type Stretch } from "../../search/answers.ts";
import {
  applyPathFilter,
  filterBelow,
  includesAll,
  type PathFilter,
  readPathFilter,
} from "../../search/filter-path.ts";
import { writeMediaType } from "../../search/formats.ts";
import type { Call } from "../call.ts";
import { widenedFilter } from "../examination.ts";
import type { HeaderChanges } from "../http/headers.ts";
import type { ParamChanges } from "../http/url.ts";
import type { Item } from "../item.ts";
import { compatibilityOf, inReplyFormat, type Written, withStatus } from "./reply-format.ts";

/** How to get a reply in JSON that has one answer for each search sent, whatever the caller asked for. */
export function askingForJson(call: Call, withAggregations: boolean): { headers: HeaderChanges; params: ParamChanges } {
  const params: ParamChanges = new Map();
  if (call.params.has("format")) params.set("format", undefined);
  const list = call.params.get("filter_path");
  // The engines drop an answer of which a filter keeps nothing, and the later ones would move up.
  if (list)
    params.set(
      "filter_path",
      widenedFilter(list, "responses.", withAggregations ? ["error", "aggregations"] : ["error"]),
    );
  const accept = writeMediaType({ format: "json", compatibleWith: compatibilityOf(call) });
  return { headers: { "accept-encoding": undefined, accept }, params };
}

export interface CutReply {
  /** Up to the bracket that opens the answers, and from the one that closes them. */
  before: Buffer;
  after: Buffer;
  answers: Buffer[];
}

export function cutReply(reply: Buffer): CutReply {
  const stretches = answerCutter()(reply);
  const all = (wanted: Stretch["of"]): Buffer[] =>
    stretches.filter(({ of }) => of === wanted).map(({ bytes }) => bytes);
  return { before: Buffer.concat(all("before")), after: Buffer.concat(all("after")), answers: all("answer") };
}

/** An answer of the cluster, or an error of the guard. */
type Entry = Buffer | object | undefined;

/** What stands in the place of the cluster's own answer to an item: an error, or an answer from pieces. */
export function standInFor({ answer }: Item): Entry {
  if (Buffer.isBuffer(answer)) return withStatus(answer);
  if (!(answer instanceof Refusal)) return answer === "cluster" ? undefined : answer;
  return { error: answer.error ?? { type: "exception", reason: STATUS_CODES[answer.status] }, status: answer.status };
}

/** The reply that the caller asked for. */
export const writeReply = (call: Call, cut: CutReply, entries: Entry[]): Written =>
  inReplyFormat(call, joinEntries(cut, entries, call.params.get("filter_path")));

export function joinEntries({ before, after }: CutReply, entries: Entry[], filterPath?: string): Buffer {
  const filter = filterPath ? readPathFilter(filterPath) : undefined;
  const entryFilter = filter && filterBelow(filter, "responses");
  const texts = entries.map((entry = Buffer.from("{}")) => {
    if (!Buffer.isBuffer(entry))
      return JSON.stringify(filter && !keepsStatus(entryFilter) ? withoutStatus(entry) : entry);
    return entryFilter ? applyPathFilter(entry.toString(), entryFilter) : entry.toString();
  });
  if (!filter) return Buffer.from(`${before}${texts}${after}`);
  // Beside an error, an answer of which nothing is left must keep its place.
  const kept = entries.every(Buffer.isBuffer) ? texts.filter(Boolean) : texts.map((text) => text ?? "{}");
  const others = applyPathFilter(`${before}${after}`, readPathFilter(`${filterPath},-responses`))?.slice(1, -1);
  const members = [others, entryFilter && kept.length > 0 && `"responses":[${kept}]`];
  return Buffer.from(`{${members.filter(Boolean)}}`);
}

function keepsStatus(entryFilter: PathFilter | undefined): boolean {
  const below = entryFilter && filterBelow(entryFilter, "status");
  return below !== undefined && includesAll(below);
}

/** No filter hides the error itself, as the engines never filter the error of a single search. */
const withoutStatus = (error: object): object => ({ ...JSON.parse(JSON.stringify(error)), status: undefined });
