import { answerCutter, type Stretch } from "../../search/answers.ts";
import {
  applyPathFilter,
  filterBelow,
  includesAll,
  type PathFilter,
  readPathFilter,
} from "../../search/filter-path.ts";
import { writeMediaType } from "../../search/formats.ts";
import type { HeaderChanges } from "../http/headers.ts";
import type { ParamChanges } from "../http/url.ts";
import { widenedFilter } from "../trial.ts";
import type { Content } from "./content.ts";
import type { Inspection } from "./inspection.ts";
import { compatibilityOf, inReplyFormat, type Written } from "./reply-format.ts";

/** How to get a reply in JSON that has one answer for each search sent, whatever the caller asked for. */
export function askingForJson(
  inspection: Inspection,
  content: Content,
  withAggregations: boolean,
): { headers: HeaderChanges; params: ParamChanges } {
  const params: ParamChanges = new Map();
  if (inspection.params.has("format")) params.set("format", undefined);
  const list = inspection.params.get("filter_path");
  // The engines drop an answer of which a filter keeps nothing, and the later ones would move up.
  if (list)
    params.set(
      "filter_path",
      widenedFilter(list, "responses.", withAggregations ? ["error", "aggregations"] : ["error"]),
    );
  const accept = writeMediaType({ format: "json", compatibleWith: compatibilityOf(inspection, content) });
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

/** The reply that the caller asked for. */
export const writeReply = (inspection: Inspection, content: Content, cut: CutReply, entries: Entry[]): Written =>
  inReplyFormat(inspection, content, joinEntries(cut, entries, inspection.params.get("filter_path")));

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
