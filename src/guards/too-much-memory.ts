import type { Guard } from "./guard.ts";

/** Sketches fill a breaker that every search on the node shares. */
export const tooMuchMemory: Guard = ({ memory }, policy) =>
  memory > policy.memory.max ? { id: "too-much-memory", value: memory, limit: policy.memory.max } : undefined;
