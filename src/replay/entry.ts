import type { Headers } from "../config/caller.ts";
import { GuardError } from "../search/errors.ts";
import type { Search } from "../search/search.ts";

export interface Recorded {
  line: number;
  search: Search;
  /** How often it was sent. */
  times: number;
  /** What the recording tells of the caller and the time. */
  headers: Headers;
  sentAt?: number;
  hasLostRange?: boolean;
}

export interface Unreadable {
  line: number;
  /** It never quotes the line. */
  reason: string;
}

export type Entry = Recorded | Unreadable;

/** Throws again what is not the line's fault. */
export function unreadable(line: number, error: unknown): Unreadable {
  if (!(error instanceof GuardError)) throw error;
  return {
    line,
    reason: error.message
      .replace(/^\[.*?\] /, "")
      .replace("The body", "It")
      .replace("line 1, ", "")
      .replace(/ at line 1\b(?:\. Explain one request at a time)?/, ""),
  };
}
