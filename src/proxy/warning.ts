import type { Engine } from "../search/engine.ts";

/** Proxies such as nginx keep 4 kB for all of a reply's headers. */
const LONGEST_TEXT = 500;

/** The official clients drop a Warning whose agent is not the engine's own: name, three numbers and a build. */
export function warningHeader(notes: readonly string[], { name, version }: Engine): string {
  const product = name === "opensearch" ? "OpenSearch" : "Elasticsearch";
  const [major, minor = 0, patch = 0] = version.split(".");
  let text = "[bucketguard] ";
  for (const character of notes.join("; ")) {
    const escaped = escapeCharacter(character);
    if (text.length + escaped.length > LONGEST_TEXT) {
      text += "...";
      break;
    }
    text += escaped;
  }
  return `299 ${product}-${major}.${minor}.${patch}-unknown "${text}"`;
}

function escapeCharacter(character: string): string {
  // The Python and JavaScript clients take even an escaped quote for the end of the text.
  if (character === '"') return "'";
  if (character >= " " && character <= "~" && character !== "%" && character !== "\\") return character;
  return Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&");
}
