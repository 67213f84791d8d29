import { badRequest } from "./keys.ts";

export const FENCE = /^\s*(?:```|~~~)/;

/** What is inside Markdown's fences or backticks, if there are any. Every line keeps its number. */
export function unfenced(input: string): string {
  const [, inline] = /^(?:```|`)([^`]+)(?:```|`)$/.exec(input.trim()) ?? [];
  if (inline !== undefined && !/^[\w-]*\s*\n/.test(inline)) return inline;
  const lines = input.split("\n");
  const fences = lines.filter((line) => FENCE.test(line)).length;
  if (fences === 0) return input;
  if (fences > 2) throw badRequest("There are several blocks of code. Explain one request at a time.");
  // A lone fence may be the opening or the closing one.
  let isInside = fences === 1;
  const kept = lines.map((line) => {
    if (FENCE.test(line)) {
      isInside = fences === 1 || !isInside;
      return "";
    }
    if (!isInside && /^\s*\{|\{"/.test(line)) throw badRequest("There is JSON outside the block of code.");
    // A request may be named in the prose above its body, and its index decides the policy.
    return isInside || /^(?:GET|POST) \S*_\S*\s*$/.test(line) ? line : "";
  });
  return kept.join("\n");
}
