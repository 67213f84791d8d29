import type { Reader } from "../reader.ts";
import { scopeOfQueries, UNBOUNDED_SCOPE } from "../scope.ts";

export const subset: Reader = { read: () => ({ kind: "single", documents: "subset" }) };

export const filter: Reader = { ...subset, narrow: (params, scope, now) => scopeOfQueries(scope, () => [params], now) };

export const sampler: Reader = { read: () => ({ kind: "single", documents: "sample" }) };

export const otherDocuments = (documents: "other" | "outer"): Reader => ({
  read: () => ({ kind: "single", documents }),
  narrow: () => UNBOUNDED_SCOPE,
});
