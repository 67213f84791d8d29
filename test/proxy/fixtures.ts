import { onTestFinished } from "vitest";
import { type RunningGuard, startGuard } from "../../engines/guard.ts";
import { type Stub, type StubOptions, startStub } from "../../engines/stub.ts";
import { LIMITS } from "../../src/search/limits.ts";

/** A guard in front of a stub, both closed when the test ends. */
export async function guardedStub(
  settings: { upstream?: object; [key: string]: unknown } = {},
  options: StubOptions = {},
): Promise<{ guard: RunningGuard; stub: Stub }> {
  const stub = await startStub(options);
  const guard = await startGuard({ ...settings, upstream: { urls: [stub.url], ...settings.upstream } });
  onTestFinished(async () => {
    await stub.close();
    await guard.close();
  });
  return { guard, stub };
}

/** Answers with that many thousand buckets, whatever the data. */
export const histogramOf = (thousands: number): object => {
  const bounds = { min: 0, max: thousands * 1000 - 1 };
  const histogram = { field: "bytes", interval: 1, extended_bounds: bounds };
  return { size: 0, query: { range: { bytes: { gte: 0, lte: bounds.max } } }, aggs: { sizes: { histogram } } };
};

export const termsOf = (size: number): object => ({ size: 0, aggs: { hosts: { terms: { field: "host", size } } } });

export const ndjson = (...lines: (object | string)[]): string =>
  lines.map((line) => `${typeof line === "string" ? line : JSON.stringify(line)}\n`).join("");

/** Rewrites `termsOf(500)`, rejects `histogramOf(100)`, and passes `termsOf(5)`. */
export const STRICT = { sizes: { maxSize: 50 }, buckets: { onExcess: "reject" }, measure: { enabled: false } };

/** Lowers limits until the test ends. */
export function withLimits(limits: Partial<Record<keyof typeof LIMITS, number>>): void {
  const before = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => void Object.assign(LIMITS, before));
}
