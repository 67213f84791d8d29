import { hash } from "node:crypto";
import type { Headers, Identity } from "../config/caller.ts";
import { readMediaType, writeMediaType } from "../search/formats.ts";
import { Login } from "./probes/login.ts";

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

const SIGNED_HEADER = /^(?:aws4-|digest |dpop |signature )/i;
const SIGNED_URL = /[?&]x-amz-signature=/i;

export const isSigned = (authorization: string | undefined, url: string): boolean =>
  SIGNED_HEADER.test(authorization ?? "") || SIGNED_URL.test(url);

interface Origin {
  headers: Headers;
  url: string;
  address: string | undefined;
  /** The headers that go on to the cluster, names and values in turn. Most requests never need them here. */
  forwarded(): readonly string[];
}

/** Who sent one request. */
export class Caller {
  readonly headers: Headers;
  readonly address: string | undefined;
  /**
   * `signed` credentials hold for the caller's own request alone, so a probe that is refused proves nothing.
   * `single-use` ones would be spent by a probe, and the search then refused as a replay.
   */
  readonly credentials: "reusable" | "signed" | "single-use";
  readonly login: Login;
  /** How often the cluster has been asked, for this request, which indices its caller may read. */
  indexQuestions = 0;
  /** All requests with one credential share this, so that each of them has the name as soon as one has learned it. */
  known: { identity: Identity | undefined } | undefined;
  readonly #origin: Origin;
  #probeHeaders: [name: string, value: string][] | undefined;
  #key: string | undefined;
  #credential: string | undefined;

  constructor(origin: Origin) {
    const authorization = origin.headers.authorization?.toString();
    this.#origin = origin;
    this.headers = origin.headers;
    this.address = origin.address;
    const isSingleUse = /^negotiate /i.test(authorization ?? "");
    this.credentials = isSingleUse ? "single-use" : isSigned(authorization, origin.url) ? "signed" : "reusable";
    this.login = new Login(authorization !== undefined);
  }

  /** The guard itself. */
  static own(authorization: string | undefined): Caller {
    const forwarded = (): string[] => (authorization === undefined ? [] : ["authorization", authorization]);
    return new Caller({ headers: { authorization }, url: "", address: undefined, forwarded });
  }

  get identity(): Identity | undefined {
    return this.known?.identity;
  }

  /** This is a hash of what the caller logs in with, for this process alone. It is undefined where that does not last. */
  get credential(): string | undefined {
    const { headers } = this;
    if (headers.authorization === undefined || this.credentials !== "reusable") return undefined;
    const runAs = headers["es-security-runas-user"] ?? headers.opendistro_security_impersonate_as;
    this.#credential ??= hash("sha1", `${headers.authorization}\n${runAs ?? ""}`, "base64");
    return this.#credential;
  }

  /** This tells callers apart within one process: by their name, their credential, or else their address. */
  get account(): string {
    return this.identity ? `user ${this.identity.name}` : (this.credential ?? String(this.address));
  }

  /** This is the person behind a shared account, where a header names them. */
  get viewerName(): string | undefined {
    return (this.headers["es-security-runas-user"] ?? this.headers["x-grafana-user"])?.toString();
  }

  /** This tells such people apart where no header names them. It may be a secret, so it is never shown. */
  get viewerToken(): string | undefined {
    return (this.headers["x-grafana-id"] ?? this.headers["x-rule-uid"])?.toString();
  }

  /** Equal only for callers that the cluster cannot tell apart. */
  get key(): string {
    if (this.#key) return this.#key;
    const telling = this.#headersOfProbe().filter(([name]) => !NOISE.has(name));
    // The sort is stable: which of two equal names comes first may matter to the cluster.
    telling.sort(([a], [b]) => Number(a > b) - Number(a < b));
    this.#key = hash("sha256", JSON.stringify(telling), "base64");
    return this.#key;
  }

  /** For what the guard sends as this caller: names and values in turn. */
  get probeHeaders(): string[] {
    return this.#headersOfProbe().flat();
  }

  #headersOfProbe(): [name: string, value: string][] {
    if (this.#probeHeaders) return this.#probeHeaders;
    const raw = this.#origin.forwarded();
    const given: [name: string, value: string][] = [];
    for (let at = 0; at < raw.length; at += 2) given.push([(raw[at] as string).toLowerCase(), raw[at + 1] as string]);
    const typeIn = (wanted: string) => readMediaType(given.find(([name]) => name === wanted)?.[1]);
    const compatibleWith = (typeIn("content-type") ?? typeIn("accept"))?.compatibleWith;
    const type = writeMediaType({ format: "json", compatibleWith });
    this.#probeHeaders = [
      ...given.filter(([name]) => !ABOUT_CONTENT.test(name)),
      ["content-type", type],
      ["accept", type],
    ];
    return this.#probeHeaders;
  }
}
