import { createHash } from "node:crypto";
import { readMediaType, writeMediaType } from "../../search/formats.ts";
import { Login } from "./login.ts";

/** Whom a probe is sent as. */
export interface Identity {
  /** Names and values in turn. */
  headers: string[];
  /** Equal only for callers that the cluster cannot tell apart. */
  key: string;
  /**
   * `signed` credentials hold for the caller's own request alone, so a probe that is refused proves nothing.
   * `single-use` ones would be spent by a probe, and the search then refused as a replay.
   */
  credentials: "reusable" | "signed" | "single-use";
  login: Login;
}

/** These describe the caller's body, or the reply that it wants. */
const ABOUT_CONTENT = /^(?:accept|accept-.+|content-.+|digest)$/;

/** A list of what is known not to matter, so that a header we never heard of keeps callers apart. */
const NOISE = new Set([
  ...["user-agent", "x-elastic-client-meta", "date", "cache-control", "pragma"],
  ...["x-opaque-id", "x-request-id", "x-correlation-id", "x-request-start", "x-amzn-trace-id", "x-cloud-trace-context"],
  ...["traceparent", "tracestate", "elastic-apm-traceparent", "uber-trace-id", "sentry-trace"],
  ...["b3", "x-b3-traceid", "x-b3-spanid", "x-b3-parentspanid", "x-b3-sampled", "x-b3-flags"],
  ...["x-datadog-trace-id", "x-datadog-parent-id", "x-datadog-sampling-priority", "x-datadog-tags"],
  ...["x-dashboard-uid", "x-panel-id", "x-query-group-id"],
]);

/** `raw` holds the end-to-end headers of the caller's request, names and values in turn. */
export function identityOf(raw: readonly string[], url = ""): Identity {
  const given: [name: string, value: string][] = [];
  for (let at = 0; at < raw.length; at += 2) given.push([(raw[at] as string).toLowerCase(), raw[at + 1] as string]);
  const header = (wanted: string): string | undefined => given.find(([name]) => name === wanted)?.[1];

  const compatibleWith = (readMediaType(header("content-type")) ?? readMediaType(header("accept")))?.compatibleWith;
  const type = writeMediaType({ format: "json", compatibleWith });
  const sent = given.filter(([name]) => !ABOUT_CONTENT.test(name));
  sent.push(["content-type", type], ["accept", type]);
  // The sort is stable: which of two equal names comes first may matter to the cluster.
  const telling = sent.filter(([name]) => !NOISE.has(name)).sort(([a], [b]) => Number(a > b) - Number(a < b));
  return {
    headers: sent.flat(),
    key: createHash("sha256").update(JSON.stringify(telling)).digest("base64"),
    credentials: credentialsOf(header("authorization"), url),
    login: new Login(header("authorization") !== undefined),
  };
}

const SIGNED_HEADER = /^(?:aws4-|digest |dpop |signature )/i;
const SIGNED_URL = /[?&]x-amz-signature=/i;

export const isSigned = (authorization: string | undefined, url: string): boolean =>
  SIGNED_HEADER.test(authorization ?? "") || SIGNED_URL.test(url);

export function credentialsOf(authorization: string | undefined, url: string): Identity["credentials"] {
  if (/^negotiate /i.test(authorization ?? "")) return "single-use";
  return isSigned(authorization, url) ? "signed" : "reusable";
}
