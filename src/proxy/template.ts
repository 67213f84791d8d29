import { Caller } from "../cluster/caller.ts";
import { Renderer } from "../cluster/probes/renderer.ts";
import { GuardError } from "../search/errors.ts";
import { stringify } from "../search/json.ts";
import type { Search, Unparsed } from "../search/search.ts";
import type { Call } from "./call.ts";
import { buffersFull } from "./http/buffers.ts";
import { leaseOf } from "./http/exchange.ts";
import { parsingCost } from "./http/parsing-cost.ts";
import { without } from "./http/url.ts";
import type { Item } from "./item.ts";
import { authorization } from "./services.ts";

/** The rendered search replaces what these would have set. */
const IGNORED_PARAMS = ["q", "from", "size", "terminate_after", "suggest_field"];

export const UNRENDERED = "This template was not judged: neither its caller nor the guard may render it.";

export class Unrendered extends GuardError {}

export const isTemplate = ({ route }: Call): boolean =>
  route.endpoint === "template" || route.endpoint === "msearch-template";

/** The search that a template renders to. Fails with the cluster's `Refusal`, or with a `GuardError`. */
export async function rendered(call: Call, item: Item, template: Search): Promise<Search> {
  call.renderer ??= startRenderer(call);
  const output = await call.renderer.render(template.text);
  if (!output) throw new Unrendered("unreadable", UNRENDERED);
  const { explain, profile } = template.body;
  item.templateOptions = { explain, profile };
  // Pieces are plain searches, which would lose these two.
  if (explain || profile) item.restriction ??= "no-split";
  return { ...template, ...output, params: without(template.params, ...IGNORED_PARAMS) };
}

/** An item's rewrite, if it has one. That of a template is a template again, for the same endpoint. */
export function rewriteOf({ decision, templateOptions, params }: Item): Unparsed | undefined {
  if (decision?.action !== "rewrite") return undefined;
  const { search } = decision;
  if (!templateOptions) return search;
  // JSON has `{{` only in strings and comments, where an escape keeps it from opening a Mustache tag.
  const text = stringify({ source: search.text.replace(/(?<=\{)\{/g, "\\u007b"), ...templateOptions });
  return { kind: search.kind, targets: search.targets, params: new Map([...params, ...search.params]), text };
}

function startRenderer(call: Call): Renderer {
  const { services, caller, execution } = call;
  // Each template would otherwise be one more failed login of the guard.
  const credentials = services.cluster.login?.isRefused ? undefined : authorization(services.config.upstream.auth);
  return new Renderer({
    upstream: services.upstream,
    caller,
    own: credentials === undefined ? undefined : Caller.own(credentials),
    signal: execution.signal,
    hold(chunk) {
      if (!leaseOf(call).take(parsingCost(chunk))) throw buffersFull("the rendered templates");
    },
  });
}
