/** Every error that the guard can answer with. The ids are permanent: see docs/reference/rules.md. */
const ERRORS = {
  "too-many-buckets": { status: 400, type: "too_many_buckets_exception" },
  "unbounded-buckets": { status: 400, type: "too_many_buckets_exception" },
  "too-many-shard-buckets": { status: 400, type: "too_many_buckets_exception" },
  "too-much-memory": { status: 400, type: "illegal_argument_exception" },
  "too-many-hits": { status: 400, type: "illegal_argument_exception" },
  "range-too-long": { status: 400, type: "illegal_argument_exception" },
  "took-too-long": { status: 400, type: "task_cancelled_exception" },
  cancelled: { status: 400, type: "task_cancelled_exception" },
  blocked: { status: 400, type: "illegal_argument_exception" },
  unreadable: { status: 400, type: "parsing_exception" },
  "too-deep": { status: 400, type: "parsing_exception" },
  "too-many-values": { status: 400, type: "parsing_exception" },
  "too-many-aggregations": { status: 400, type: "parsing_exception" },
  "too-many-searches": { status: 400, type: "illegal_argument_exception" },
  "bad-request": { status: 400, type: "illegal_argument_exception" },
  "not-found": { status: 404, type: "resource_not_found_exception" },
  "request-timeout": { status: 408, type: "timeout_exception" },
  "body-too-large": { status: 413, type: "content_too_long_exception" },
  "buffers-full": { status: 429, type: "rejected_execution_exception" },
  busy: { status: 429, type: "rejected_execution_exception" },
  internal: { status: 500, type: "exception" },
  "upstream-unreachable": { status: 502, type: "connect_transport_exception" },
  "store-unavailable": { status: 503, type: "unavailable_exception" },
  "shutting-down": { status: 503, type: "node_closed_exception" },
} as const;

export type ErrorId = keyof typeof ERRORS;

/** The message goes to the caller and to the log, so it never quotes a body. */
export class GuardError extends Error {
  readonly id: ErrorId;
  /** This is the message without the id. */
  readonly reason: string;
  readonly maxBuckets: number | undefined;
  /** The caller is told to come back after this many seconds. */
  readonly retryAfter: number | undefined;

  constructor(id: ErrorId, reason: string, details: { maxBuckets?: number; retryAfter?: number } = {}) {
    // An answer to a caller, not a fault: a stack trace would be most of the cost of a rejection.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    super(`[bucketguard:${id}] ${reason}`);
    Error.stackTraceLimit = stackTraceLimit;
    this.id = id;
    this.reason = reason;
    this.maxBuckets = details.maxBuckets;
    this.retryAfter = details.retryAfter;
  }

  get status(): number {
    return ERRORS[this.id].status;
  }

  /** The engine's format, without `failed_shards`: Kibana shows "unknown" when that key is present. */
  toJSON(): { error: object; status: number } {
    const cause = { type: ERRORS[this.id].type, reason: this.message, max_buckets: this.maxBuckets };
    return { error: { root_cause: [cause], ...cause }, status: this.status };
  }
}

export const internalError = (): GuardError =>
  new GuardError("internal", "The guard failed on this request. Its log has the details.");
