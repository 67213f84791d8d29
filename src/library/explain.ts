import { parseConfig } from "../config/load.ts";
import type { ConfigInput } from "../config/schema.ts";
import { explain as explainWith } from "../explain/explain.ts";
import type { Report } from "../explain/report.ts";

export interface ExplainOptions {
  /** With the keys of the configuration file. `upstream.engine` names the engine to count for. */
  config?: ConfigInput | undefined;
  /** Comma-separated, as in a path. It replaces the index of a console request. */
  index?: string | undefined;
  /** The caller's, for policies that match on a user or a header. They beat those of a pasted request. */
  headers?: Readonly<Record<string, string | string[] | undefined>> | undefined;
}

/**
 * Says what the guard would do with a search: a body, a client's parameters, or a pasted request, as text or bytes.
 * It calls no cluster, so an undecided search is reported by its worst case.
 */
export async function explain(search: string | object, options: ExplainOptions = {}): Promise<Report> {
  const { config, index, headers = {} } = options;
  const lowerCased = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const);
  return explainWith(search, { config: parseConfig(config), index, headers: Object.fromEntries(lowerCased) });
}
