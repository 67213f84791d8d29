import type { Engine } from "../../search/engine.ts";
import { LACKS_INDEX_METADATA } from "./causes.ts";
import type { Answer } from "./look-up.ts";
import type { Gap } from "./status.ts";

interface PrivilegeCheck {
  path: string;
  gap(answer: Answer): Gap | undefined;
}

const withBody = (path: string, body: object): string =>
  `${path}?${new URLSearchParams({ source: JSON.stringify(body), source_content_type: "application/json" })}`;

/** For privileges whose lack none of the guard's regular requests would show. */
export const PRIVILEGE_CHECKS: Partial<Record<Engine["name"], PrivilegeCheck>> = {
  // It lists the indices that a user may see, with no sign that there are others.
  elasticsearch: {
    path: withBody("/_security/user/_has_privileges", {
      index: [{ names: ["*"], privileges: ["view_index_metadata"] }],
    }),
    gap: ({ reply }) =>
      reply?.has_all_requested === false ? { fact: "indices", cause: LACKS_INDEX_METADATA } : undefined,
  },
  opensearch: {
    path: withBody("/_render/template", { source: "{}" }),
    gap: ({ status, failure }) =>
      failure && (status === 401 || status === 403) ? { fact: "templates", cause: failure } : undefined,
  },
};
