import { LIMITS } from "../../search/limits.ts";

const BETWEEN_LOOKS = LIMITS.bodyBytes / 2;

let sinceLook = 0;

/**
 * The leases bound what is held, but V8 knows no limit on resident memory, and lets the garbage of large bodies grow to
 * several times that. So the process collects early, where `--expose-gc` allows it, as in the image.
 */
export function beforeAllocating(bytes: number): void {
  sinceLook += bytes;
  if (sinceLook < BETWEEN_LOOKS) return;
  if (globalThis.gc && process.memoryUsage.rss() + sinceLook > LIMITS.residentBytes) globalThis.gc();
  sinceLook = 0;
}
