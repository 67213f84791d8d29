import { identityOf } from "../../cluster/probes/identity.ts";
import { Refusal } from "../../cluster/probes/refusal.ts";
import { Renderer } from "../../cluster/probes/renderer.ts";
import { GuardError } from "../../search/errors.ts";
import { type JsonObject, stringify } from "../../search/json.ts";
import type { Policy } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import type { AppliedDecision } from "../applied-decision.ts";
import { buffersFull } from "../http/buffers.ts";
import { type Exchange, leaseOf } from "../http/exchange.ts";
import { parsingCost } from "../http/parsing-cost.ts";
import { without } from "../http/url.ts";
import { judge, wrapped } from "../judge.ts";
import { withoutPieces } from "../policy.ts";
import { identityFor } from "../probing.ts";
import { authorization, type Services } from "../services.ts";
import { judgeFailure, judgeUnreadable } from "../unjudged.ts";

/** The rendered search replaces what these would have set. */
const IGNORED_PARAMS = ["q", "from", "size", "terminate_after", "suggest_field"];

const UNRENDERED = "This template was not judged: neither its caller nor the guard may render it.";

const renderers = new WeakMap<Exchange<Services>, Renderer>();

/** Judges the search that a template renders to. A rewrite is a template again, for the same endpoint. */
export async function judgeTemplate(
  exchange: Exchange<Services>,
  template: Search,
  policy: Policy,
): Promise<AppliedDecision> {
  let search: Search;
  try {
    const rendered = await rendererFor(exchange).render(template.text);
    if (!rendered) return unrendered(exchange, template, policy);
    search = { ...template, ...rendered, params: without(template.params, ...IGNORED_PARAMS) };
  } catch (error) {
    if (error instanceof Refusal && policy.mode === "enforce")
      return { action: "pass", cost: 0, notes: [], refusal: error };
    return judgeFailure(exchange, error, template.targets, policy);
  }
  const [{ explain, profile }, { params }] = [template.body, template];
  // Pieces are plain searches, which would lose these two.
  const inForce = explain || profile ? withoutPieces(policy) : policy;
  return wrapped(await judge(exchange, search, inForce), (rewritten) => {
    const body = literalTemplate(rewritten.text, { explain, profile });
    return { ...rewritten, params: new Map([...params, ...rewritten.params]), body, text: stringify(body) };
  });
}

/** Rejecting it would fail a search that the cluster answers. */
function unrendered(exchange: Exchange<Services>, { targets }: Search, policy: Policy): AppliedDecision {
  const decision = judgeUnreadable(exchange, new GuardError("unreadable", UNRENDERED), targets, {
    ...policy,
    onUnreadable: "pass",
  });
  return { ...decision, notes: policy.mode === "enforce" ? [UNRENDERED] : [] };
}

/** JSON has `{{` only in strings and comments, where an escape keeps it from opening a Mustache tag. */
const literalTemplate = (text: string, { explain, profile }: JsonObject): JsonObject => ({
  source: text.replace(/(?<=\{)\{/g, "\\u007b"),
  explain,
  profile,
});

function rendererFor(exchange: Exchange<Services>): Renderer {
  let renderer = renderers.get(exchange);
  if (!renderer) {
    const { response, services } = exchange;
    // Each template would otherwise be one more failed login of the guard.
    const credentials = services.cluster.login?.isRefused ? undefined : authorization(services.config.upstream.auth);
    renderer = new Renderer({
      upstream: services.upstream,
      caller: identityFor(exchange),
      own: credentials === undefined ? undefined : identityOf(["authorization", credentials]),
      hold(chunk) {
        if (!leaseOf(exchange).take(parsingCost(chunk))) throw buffersFull("the rendered templates");
      },
    });
    if (response.destroyed) renderer.stop();
    else response.once("close", renderer.stop);
    renderers.set(exchange, renderer);
  }
  return renderer;
}
