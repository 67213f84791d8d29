import type { Engine } from "../search/engine.ts";

/** Proxies such as nginx keep 4 kB for all of a reply's headers. */
const LONGEST_TEXT = 500;
const UNSAFE = /[^ -~]|["%\\]/gu;
const CUT_ESCAPE = /(?:%[C-F].(?:%[89AB].)*)?(?:%.?)?$/;

/** The official clients drop a Warning whose agent is not the engine's own: name, three numbers and a build. */
export function warningHeader(notes: readonly string[], { name, version }: Engine): string {
  const product = name === "opensearch" ? "OpenSearch" : "Elasticsearch";
  const [major, minor = 0, patch = 0] = version.split(".");
  const escaped = `[bucketguard] ${notes.join("; ").slice(0, LONGEST_TEXT).replace(UNSAFE, escapeCharacter)}`;
  // Not in the middle of an escape, or of a character's escapes.
  const text = escaped.length > LONGEST_TEXT ? `${escaped.slice(0, LONGEST_TEXT).replace(CUT_ESCAPE, "")}...` : escaped;
  return `299 ${product}-${major}.${minor}.${patch}-unknown "${text}"`;
}

function escapeCharacter(character: string): string {
  // The Python and JavaScript clients take even an escaped quote for the end of the text.
  if (character === '"') return "'";
  return Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&");
}
