import { Pacer } from "../../cluster/probes/pacer.ts";
import { Refusal } from "../../cluster/probes/refusal.ts";
import { GuardError } from "../../search/errors.ts";
import { decodeText } from "../../search/formats.ts";
import { asIncomplete } from "../../search/incomplete.ts";
import { parseDocument } from "../../search/json.ts";
import { LIMITS } from "../../search/limits.ts";
import type { Search } from "../../search/search.ts";
import { summarize } from "../applied-decision.ts";
import type { Call } from "../call.ts";
import { Examination } from "../examination.ts";
import { BufferedReply, noRoomForReply } from "../http/buffered-reply.ts";
import type { RawHeaders } from "../http/headers.ts";
import { answer, fail } from "../http/own-answers.ts";
import type { Forwarding } from "../http/relay.ts";
import type { Reply } from "../http/reply.ts";
import { withParams } from "../http/url.ts";
import { type Item, isOpen, type Run, UNKNOWN } from "../item.ts";
import { rewriteOf } from "../template.ts";
import { changesForJson, replyFormatOf } from "./content.ts";
import { type Endpoint, headersFor, type Runs } from "./endpoint.ts";
import { type Lines, writeLines } from "./msearch-lines.ts";
import { askingForJson, type CutReply, cutReply, standInFor, writeReply } from "./msearch-reply.ts";
import { streamAround } from "./msearch-stream.ts";
import { withTargets } from "./routes.ts";

/** How much of a reply waits, so that a search that proves too large can be capped and its Warning still be sent. */
const BUFFERED_IN_DOUBT = 8 * 2 ** 20;
const BUFFERED_OTHERWISE = 256 * 1024;

const NO_ANSWERS = cutReply(Buffer.from('{"took":0,"responses":[]}'));
const FORBIDDEN = /^\{\s*"error".*security_exception/s;

/**
 * Each search is judged alone, and a rejected one is left out of the request. The reply is held, so that the next round
 * can send only those that proved too large. One that is too large to hold streams, with the errors in their places.
 */
export class MsearchEndpoint implements Endpoint {
  readonly items: readonly Item[];
  readonly #call: Call;
  readonly #lines = new Map<Item, Lines>();
  readonly #answers = new Map<Item, Buffer>();
  /** To the first sending, whose status and headers the caller gets. */
  #reply: BufferedReply | undefined;
  #cut: CutReply | undefined;
  /** The guard writes the reply itself, from JSON with one answer for each search. */
  #isEdited = false;

  constructor(call: Call, all: Lines[]) {
    this.#call = call;
    const alike = new Map<string, number>();
    for (const { targets } of all) alike.set(targets.join(), (alike.get(targets.join()) ?? 0) + 1);
    [call.searches, call.searchesByTargets] = [all.length, alike];
    if (all.length > 1) call.pacer = new Pacer();
    const restriction = replyFormatOf(call) === "smile" ? "no-split" : undefined;
    let valuesLeft: number = LIMITS.values;
    for (const lines of all) {
      const { targets, params, bodyLine } = lines;
      const parse = (): Search => {
        const text = decodeText(bodyLine);
        const { body, values } = parseDocument(text, valuesLeft);
        valuesLeft -= values;
        return { kind: "search", targets, params, text, body };
      };
      this.#lines.set({ kind: "search", targets, params, parse, restriction }, lines);
    }
    this.items = [...this.#lines.keys()];
  }

  /** Once the cluster has answered some of the searches, only a failed login fails them all. */
  fatalError(): GuardError | Refusal | undefined {
    const failedLogin = this.items.find(({ answer }) => answer instanceof Refusal && answer.status === 401);
    const isFatal = ({ answer, decision, proof }: Item): boolean => {
      if (!(answer instanceof GuardError) || decision?.split) return false;
      // The request could not be sent.
      if (decision?.action !== "reject") return true;
      // As on the engines, a line that does not parse fails the whole request. No item can be left out of a signed one.
      return (
        !proof && (this.#call.caller.credentials === "signed" || ["unreadable", "buffers-full"].includes(answer.id))
      );
    };
    return (failedLogin ?? (this.#hasAnswers ? undefined : this.items.find(isFatal)))?.answer as
      | GuardError
      | Refusal
      | undefined;
  }

  forwarding(items: readonly Item[]): Forwarding {
    const call = this.#call;
    const isAll = items.length === this.items.length;
    this.#isEdited ||=
      !isAll ||
      items.some(isShownAsIncomplete) ||
      this.#reply !== undefined ||
      (this.#isInDoubt(items) && this.#isFiltered);
    const counts = items.some(({ decision }) => decision?.trial?.countsUpTo !== undefined);
    const reply = this.#isEdited ? askingForJson(call, counts) : undefined;
    const rewrites = items.map(rewriteOf);
    if (isAll && !rewrites.some(Boolean))
      return { url: reply && withParams(call.url, reply.params), headers: reply?.headers, body: call.body.raw };
    const json = changesForJson(call);
    const { body, params, targets } = writeLines(
      items.map((item) => this.#lines.get(item) as Lines),
      rewrites,
    );
    // `_msearch/template` refuses it.
    if (call.route.endpoint === "msearch-template") params.delete("pre_filter_shard_size");
    const url = targets ? withTargets(call.url, call.route, targets) : call.url;
    const changes = new Map([...json.params, ...params, ...(reply?.params ?? [])]);
    return { url: withParams(url, changes), headers: { ...json.headers, ...reply?.headers }, body };
  }

  async *outcomes(reply: Reply, sent: readonly Item[]): AsyncGenerator<Runs> {
    const call = this.#call;
    const all = (run: Run): Runs => sent.map((item) => [item, run]);
    const buffered = new BufferedReply(call, reply);
    if (reply.status !== 200 && this.#hasAnswers)
      return yield all({ kind: "failed", error: new Refusal(reply.status, {}, await buffered.whole()) });
    const isFirst = this.#reply === undefined;
    if (isFirst || reply.status !== 200) this.#reply = buffered;
    if (reply.status !== 200) return yield all({ kind: "failed" });

    const isPlain = replyFormatOf(call) === "json";
    if (!this.#isEdited && !isPlain) return yield all(UNKNOWN);
    const canStream = isFirst && isPlain && !this.#isFiltered && !sent.some(isShownAsIncomplete);
    const most =
      this.#isEdited && !canStream ? Infinity : this.#isInDoubt(sent) ? BUFFERED_IN_DOUBT : BUFFERED_OTHERWISE;
    if (!(await buffered.holdUpTo(most))) {
      if (this.#isEdited && !canStream) throw noRoomForReply();
      const mustRead = canStream && (this.#isEdited || sent.some(({ decision }) => decision?.trial));
      return mustRead ? yield* streamAround(call, this.items, buffered, this.headers()) : yield all(UNKNOWN);
    }
    const cut = cutReply(buffered.held());
    // A filter may have dropped some answers, and then no one can tell which are left.
    if (cut.answers.length !== sent.length && !this.#isEdited) return yield all(UNKNOWN);
    if (cut.after.length > 0) this.#cut ??= cut;
    yield sent.map((item, position) => {
      const given = cut.answers[position];
      const incomplete = item.decision?.incomplete;
      if (given) this.#answers.set(item, incomplete ? asIncomplete(given, incomplete) : given);
      else this.#answers.delete(item);
      return [item, (given && new Examination(item.decision?.trial).read(given, true)) ?? UNKNOWN];
    });
    this.#isEdited ||= sent.some((item) => item.answer !== "cluster");
  }

  headers(): RawHeaders {
    const isForbidden = (item: Item): boolean =>
      item.answer instanceof Refusal
        ? item.answer.status === 403
        : FORBIDDEN.test(this.#answers.get(item)?.toString("latin1", 0, 4096) ?? "");
    return headersFor(this.#call, summarize(this.items.map((item) => (isForbidden(item) ? undefined : item.decision))));
  }

  write(): void {
    const [call, reply, fatal] = [this.#call, this.#reply, this.fatalError()];
    if (call.response.headersSent) return;
    const isAsSent = this.#cut ? !this.#isEdited : this.items.some((item) => item.answer === "cluster");
    if (fatal) fail(call, fatal, this.headers());
    else if (isAsSent) reply?.passOn(this.headers());
    else {
      const entries = this.items.map((item) => standInFor(item) ?? this.#answers.get(item));
      const { body, type } = writeReply(call, this.#cut ?? NO_ANSWERS, entries);
      if (reply && this.#cut) reply.replace(body, this.headers(), type);
      else answer(call, 200, body, this.headers(), type);
    }
  }

  get #isFiltered(): boolean {
    return Boolean(this.#call.params.get("filter_path"));
  }

  get #hasAnswers(): boolean {
    return this.items.some((item) => !isOpen(item) && !(item.answer instanceof Error));
  }

  /** Some search may yet have to be sent again, and the reply can be edited for that. */
  #isInDoubt(sent: readonly Item[]): boolean {
    const call = this.#call;
    const mayEdit = !call.earlyReply && !(this.#isFiltered && call.caller.credentials === "signed");
    return mayEdit && replyFormatOf(call) === "json" && sent.some(({ decision }) => decision?.trial?.isInDoubt);
  }
}

const isShownAsIncomplete = ({ decision }: Item): boolean => decision?.incomplete !== undefined;
