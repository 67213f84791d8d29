import { closest, distance } from "fastest-levenshtein";

/** The known word that was probably meant. */
export function nearest(word: string, known: readonly string[]): string | undefined {
  const folded = known.map((name) => name.toLowerCase());
  const best = closest(word.toLowerCase(), folded) ?? "";
  const isNear = distance(word.toLowerCase(), best) <= Math.max(2, best.length / 3);
  return known[isNear ? folded.indexOf(best) : folded.findIndex((name) => word.toLowerCase().startsWith(name))];
}
