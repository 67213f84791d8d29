import { credentialsOf } from "../cluster/probes/identity.ts";
import { recallKey } from "../cluster/probes/recall.ts";
import type { Decision } from "../decision.ts";
import { provedOver } from "../guards/proved-over.ts";
import type { History } from "../investigate.ts";
import { type EarlierRun, earlierRunOf, type Pieces, type Proof } from "../measure/earlier-run.ts";
import type { Policy } from "../search/policy.ts";
import type { Search } from "../search/search.ts";
import type { Exchange } from "./http/exchange.ts";
import { identityFor } from "./probing.ts";
import type { Services } from "./services.ts";

/** What one decision recalls of its caller's earlier searches, and what it leaves for later ones. */
export class Past implements History {
  readonly proof: Proof | undefined;
  /** Worked out only where there is something to look up or to keep. */
  key: string | undefined;
  readonly #exchange: Exchange<Services>;
  readonly #policy: Policy;
  readonly #now: number;
  #pieces: Pieces | undefined;

  constructor(exchange: Exchange<Services>, policy: Policy, now: number, proof: Proof | undefined) {
    this.#exchange = exchange;
    this.#policy = policy;
    this.#now = now;
    this.proof = proof;
  }

  keyOf(narrowed: Search): string {
    this.key ??= recallKey(identityFor(this.#exchange), narrowed, this.#policy, this.#now);
    return this.key;
  }

  earlierRun(narrowed: Search, isEvident: boolean): EarlierRun | undefined {
    const { recall } = this.#exchange.services;
    if (isEvident && !recall.hasSurprises(this.#now)) return undefined;
    return recall.get(this.keyOf(narrowed), this.#policy, this.#now);
  }

  pieces(narrowed: Search, isSmall: boolean): Pieces | undefined {
    const { request, url, services, mayJoin } = this.#exchange;
    if (isSmall || !mayJoin || credentialsOf(request.headers.authorization, url) !== "reusable") return "impossible";
    if (services.recall.knowsOfPieces) this.#pieces = services.recall.piecesOf(this.keyOf(narrowed), this.#now);
    return this.#pieces;
  }

  keep({ inputs: { tree, evidence, pieces } }: Decision): void {
    const { recall, metrics } = this.#exchange.services;
    const [{ proof }, policy, now] = [this, this.#policy, this.#now];
    if (evidence.source === "history") metrics.measured("cached");
    if (pieces && pieces !== "impossible" && !this.#pieces)
      recall.notePieces(this.keyOf(tree.search), pieces, policy, now);
    // A quick failure is cheap to ask again.
    const isWorthKeeping = evidence.isWhole || !evidence.finding || Date.now() - now >= policy.measure.timeout / 2;
    if (!proof && !(evidence.source === "measurement" && isWorthKeeping)) return;
    const outcome = evidence.finding ? "over" : "open";
    recall.keep(this.keyOf(tree.search), { ...earlierRunOf(tree, evidence, now), proof, outcome }, now);
    if (proof && (evidence.finding?.rule === provedOver || !policy.measure.enabled)) recall.noteSurprise(policy, now);
  }
}
