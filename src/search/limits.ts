const MB = 1024 * 1024;

/** What the guard will read. Together they keep the heap under 256 MB: see docs/reference/compatibility.md. */
export const LIMITS = {
  bodyBytes: 16 * MB,
  yamlBytes: MB / 4,
  cborBytes: MB,
  bufferedBytes: 160 * MB,
  /** The part of `bufferedBytes` that is kept for requests that hold at most `smallSearchBytes`. */
  reservedBytes: 32 * MB,
  smallSearchBytes: MB / 4,
  /** Past this much resident memory, garbage is collected before a large request takes more. */
  residentBytes: 280 * MB,
  depth: 200,
  values: 500_000,
  aggregations: 5_000,
  searches: 5_000,
  headerBytes: 64 * 1024,
  headersMs: 30_000,
  bodyMs: 60_000,
} as const;
