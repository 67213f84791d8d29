import type { Count } from "../explain/report.ts";
import type { Unreadable } from "./entry.ts";

// Scripts read these fields: add to them, and rename none.

export interface Counts {
  pass: number;
  rewrite: number;
  reject: number;
  /** Of those, the verdicts that lack a measurement which `serve` would have made. */
  unmeasured: number;
  /** The searches that `serve` would try as they are, and that count here by their worst case. */
  undecided: number;
  /** And the searches that a slow log holds without the ends of a range. */
  rangeLost: number;
}

/** All but the counts are of its heaviest search. */
export interface FingerprintReport extends Counts {
  fingerprint: string;
  estimate: Count;
  line: number;
  index: string;
  policy: string;
  rules: string[];
  /** The rejection's reason, or the edits. */
  reason: string;
  /** About how many, where it would be answered in pieces. */
  pieces?: number;
}

export interface ReplayReport extends Counts {
  engine: string;
  fingerprints: FingerprintReport[];
  /** Searches that are in the totals, but in none of `fingerprints`. */
  unlisted: number;
  unreadable: { count: number; first: Unreadable[] };
}

export const searchesIn = ({ pass, rewrite, reject }: Counts): number => pass + rewrite + reject;
