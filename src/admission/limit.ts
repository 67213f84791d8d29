/** A node has one and a half search threads for each core, so this is one heavy search for four cores. */
const THREADS_PER_SEARCH = 6;
const WHERE_UNKNOWN = 4;

/** How many heavy searches one of `workers` processes may run at once. */
export function heavyLimit(heavy: number | "auto" | "off", searchThreads: number | undefined, workers: number): number {
  if (heavy === "off") return Infinity;
  const auto = searchThreads === undefined ? WHERE_UNKNOWN : Math.floor(searchThreads / THREADS_PER_SEARCH);
  return Math.max(1, Math.ceil((heavy === "auto" ? auto : heavy) / workers));
}
