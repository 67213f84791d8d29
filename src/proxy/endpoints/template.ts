import { Renderer } from "../../cluster/probes/renderer.ts";
import { Refusal } from "../../cluster/probes/send-probe.ts";
import { type JsonObject, stringify } from "../../search/json.ts";
import type { Policy } from "../../search/policy.ts";
import type { Search } from "../../search/search.ts";
import type { AppliedDecision } from "../applied-decision.ts";
import type { Exchange } from "../http/exchange.ts";
import { without } from "../http/url.ts";
import { judge, judgeFailure, wrapped } from "../judge.ts";
import { identityFor } from "../probing.ts";
import type { Services } from "../services.ts";

/** The rendered search replaces what these would have set. */
const IGNORED_PARAMS = ["q", "size", "terminate_after", "suggest_field"];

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
    search = { ...template, ...rendered, params: without(template.params, ...IGNORED_PARAMS) };
  } catch (error) {
    if (error instanceof Refusal && policy.mode === "enforce")
      return { action: "pass", cost: 0, notes: [], refusal: error };
    return judgeFailure(exchange, error, template.targets, policy);
  }
  const [{ explain, profile }, { params }] = [template.body, template];
  return wrapped(await judge(exchange, search, policy), (rewritten) => {
    const body = literalTemplate(rewritten.text, { explain, profile });
    return { ...rewritten, params: new Map([...params, ...rewritten.params]), body, text: stringify(body) };
  });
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
    renderer = new Renderer(services.upstream, identityFor(exchange));
    if (response.destroyed) renderer.stop();
    else response.once("close", renderer.stop);
    renderers.set(exchange, renderer);
  }
  return renderer;
}
