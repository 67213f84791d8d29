import type { Engine } from "../../search/engine.ts";

type Product = Exclude<Engine["name"], "unknown">;

/** What went wrong and what to do. It quotes nothing from a reply, which may name users and indices. */
export interface Cause {
  failure: string;
  /** Each words its refusals in its own way, so one that hides its version still tells this. */
  product?: Product;
}

export const NO_ENGINE =
  "What answers is not Elasticsearch or OpenSearch. Give the URL of a node's HTTP port, not Kibana's or a web page's.";
const WANTS_TLS = "If that port speaks TLS, write https:// in its URL.";

const cluster = (name: string): string => `the cluster privilege ${name}`;
const index = (name: string): string => `the privilege ${name} on every index`;

/** By the start of the path that needs them. docs/reference/security.md has a role with all of these. */
const PRIVILEGES: [path: string, Partial<Record<Product, string>>][] = [
  ["/_cluster/settings", { elasticsearch: cluster("monitor"), opensearch: cluster("cluster:monitor/state") }],
  ["/_nodes/stats", { elasticsearch: cluster("monitor"), opensearch: cluster("cluster:monitor/nodes/stats") }],
  [
    "/_all/_settings",
    { elasticsearch: index("view_index_metadata"), opensearch: index("indices:monitor/settings/get") },
  ],
  ["/_alias", { elasticsearch: index("view_index_metadata"), opensearch: index("indices:admin/aliases/get") }],
  ["/_resolve", { elasticsearch: index("view_index_metadata"), opensearch: index("indices:admin/resolve/index") }],
  ["/_render", { opensearch: cluster("indices:data/read/search/template/render") }],
  ["/", { elasticsearch: cluster("monitor"), opensearch: cluster("cluster:monitor/main") }],
];

const lacks = (privilege: string): string => `upstream.auth lacks ${privilege}. Add it to its role.`;

export const LACKS_INDEX_METADATA = lacks(index("view_index_metadata"));

export const failureOf = (path: string, why: string): string => `GET ${path.split("?")[0]}: ${why}.`;

export function causeOfReply(path: string, status: number, text: string, hasCredentials: boolean): Cause {
  if ((status === 401 || status === 403) && !hasCredentials) {
    return { failure: `The cluster wants credentials (status ${status}). Set upstream.auth.` };
  }
  if (status === 401) {
    return {
      failure:
        "The cluster refused upstream.auth (status 401): the user, password or API key is wrong, or the account is locked. Correct it, and restart the guard.",
    };
  }
  if (status === 403) return causeOfRefusal(path, text);
  if (status === 400 && /plain HTTP|HTTP request to an HTTPS/i.test(text)) {
    return { failure: `A node refused plain HTTP. ${WANTS_TLS}` };
  }
  if (status === 410)
    return {
      failure: "This service has no cluster settings or node statistics (status 410), as Elastic Serverless has none.",
    };
  if (status >= 500 || status === 429) {
    return { failure: `The cluster, or a proxy before it, answers with status ${status}. Check its health.` };
  }
  return { failure: path === "/" ? NO_ENGINE : failureOf(path, `status ${status}`) };
}

function causeOfRefusal(path: string, text: string): Cause {
  const product = text.includes("no permissions for")
    ? "opensearch"
    : text.includes("is unauthorized for")
      ? "elasticsearch"
      : undefined;
  const privilege = product && PRIVILEGES.find(([start]) => path.startsWith(start))?.[1][product];
  return privilege
    ? { failure: lacks(privilege), product }
    : { failure: failureOf(path, "status 403. Allow this request to upstream.auth") };
}

const CONNECTION_FAULTS: [code: RegExp, what: string, remedy: string][] = [
  [/ALTNAME/, "A node's certificate is for another host", "Use a name or address that it lists."],
  [/CERT_HAS_EXPIRED|CERT_NOT_YET/, "A node's certificate is out of date", "Renew it, or set this machine's clock."],
  [
    /CERTIFICATE_REQUIRED|BAD_CERTIFICATE/,
    "A node wants a client certificate",
    "The guard has none: make it optional.",
  ],
  [/CERT|UNABLE_TO_VERIFY/, "A node's certificate is not trusted", "Set upstream.ca to the authority that signed it."],
  [/^ERR_SSL|^EPROTO$/, "A node does not answer in TLS", "If that port speaks plain HTTP, write http:// in its URL."],
  [/^UND_ERR_SOCKET$|^ECONNRESET$|^EPIPE$/, "A node closed the connection without an answer", WANTS_TLS],
  [
    /^HPE_|HTTPParserError/,
    "A node does not answer in HTTP",
    `Give its HTTP port, not its transport port. ${WANTS_TLS}`,
  ],
  [/^ENOTFOUND$|^EAI_AGAIN$/, "A node's host name is not known", "Check its URL."],
  [/^ECONNREFUSED$/, "Nothing listens at a node's address", "Check its URL, and that it runs."],
];

export function causeOfFault(code: string): string {
  const [, what = "The cluster did not answer", remedy = "Check its URL, the network and its health."] =
    CONNECTION_FAULTS.find(([pattern]) => pattern.test(code)) ?? [];
  return `${what} (${code}). ${remedy}`;
}
