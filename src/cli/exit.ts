export const EXIT = { ok: 0, rejected: 1, failed: 1, badInput: 2 } as const;

/** The user can mend it, so it is printed without a stack. */
export class InputError extends Error {}

/** The guard cannot serve, for a reason that needs no stack. */
export class ServeError extends Error {}
