import { printable } from "../explain/printable.ts";

/** V8 copies a shorter one by itself. */
const SHORTEST_SLICE = 13;

/** A caller's text, made short and harmless to a terminal. It is a copy: a slice would keep the whole body alive. */
export function callerText(text: string, longest = 200): string {
  const shown = printable(text.slice(0, longest + 1));
  if (shown.length < SHORTEST_SLICE && shown.length <= longest) return shown;
  return Buffer.from(shown.length > longest ? `${shown.slice(0, longest)}...` : shown).toString();
}
