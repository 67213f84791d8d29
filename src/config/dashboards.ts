import type { CallerKind } from "../search/policy.ts";
import type { Headers } from "./caller.ts";

// What the headers of Kibana, OpenSearch Dashboards and Grafana say. The caller writes them, so they only ever pick
// among ways to hold its search to the budget.

const LONGEST_CONTEXT = 2000;
const PANEL_PART = /^(?:dashboard|lens|visualization|agg_based|tsvb|vega|timelion|map|search)$/;
const PANEL_APP = /^(?:dashboards|lens|visualize|discover|maps)$/;

/** For `explain`: what each kind of caller sends. */
export const HEADERS_OF = {
  program: {},
  kibana: { "x-elastic-product-origin": "kibana", "x-opaque-id": "explain;kibana:application:dashboards:" },
  grafana: { "user-agent": "Grafana" },
  alert: { "user-agent": "Grafana", fromalert: "true" },
} satisfies Record<string, Headers>;

export type CallerChoice = keyof typeof HEADERS_OF;
export const CALLER_CHOICES = Object.keys(HEADERS_OF) as CallerChoice[];

/** Kibana's `x-opaque-id` ends in its execution context: `type:name:id` for the app, and for each thing within it. */
function contextOf(headers: Headers): string[][] {
  const [, context] = String(headers["x-opaque-id"] ?? "")
    .slice(0, LONGEST_CONTEXT)
    .split(";kibana:", 2);
  return context?.split(";").map((part) => part.split(":")) ?? [];
}

const isGrafana = (headers: Headers): boolean => String(headers["user-agent"]).startsWith("Grafana");

export function kindOf(headers: Headers, params: ReadonlyMap<string, string>): CallerKind {
  if (headers["x-elastic-product-origin"] === "kibana") {
    const context = contextOf(headers);
    if (context.some(([type]) => type === "alert")) return "alert";
    const isPanel = ([type = "", name = ""]: string[]): boolean =>
      type === "application" ? PANEL_APP.test(name) : PANEL_PART.test(type);
    // The context can be turned off. Only a browser's searches are asynchronous.
    return (context.length > 0 ? context.some(isPanel) : params.has("wait_for_completion_timeout"))
      ? "panel"
      : "kibana-app";
  }
  if (headers["x-opensearch-product-origin"] === "opensearch-dashboards") return "panel";
  if (headers.fromalert !== undefined || headers["x-rule-uid"] !== undefined) return "alert";
  return isGrafana(headers) ? "grafana" : "program";
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** As in `dashboard 7adfa750, lens 4b1c`. It is the caller's own text. */
export function panelOf(headers: Headers): string | undefined {
  const named = [
    ...contextOf(headers).map(([type = "", name = "", id]) => [type === "application" ? name : type, id]),
    ["dashboard", headers["x-dashboard-uid"]],
    ["panel", headers["x-panel-id"]],
    ["rule", headers["x-rule-uid"]],
  ].filter(([, id]) => id && id !== "undefined");
  return named.map(([what, id]) => decoded(`${what} ${id}`)).join(", ") || undefined;
}
