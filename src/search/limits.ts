const MB = 1024 * 1024;

/** What the guard will read. Together they keep the heap under 256 MB: see docs/compatibility.md. */
export const LIMITS = {
  bodyBytes: 16 * MB,
  yamlBytes: MB / 4,
  cborBytes: MB,
  bufferedBytes: 128 * MB,
  depth: 200,
  values: 1_000_000,
  aggregations: 5_000,
  searches: 5_000,
  headerBytes: 64 * 1024,
  headersMs: 30_000,
  bodyIdleMs: 60_000,
} as const;
