import { type Decision, forward, reject } from "./decision.ts";
import { estimate } from "./estimate/estimate.ts";
import { readTree } from "./estimate/tree/tree.ts";
import { guard } from "./guards/guards.ts";
import { investigate } from "./investigate.ts";
import type { Probing } from "./measure/probe.ts";
import { cap } from "./rewriters/cap.ts";
import { clampSize } from "./rewriters/clamp-size.ts";
import { revised, UNCHANGED } from "./rewriters/draft.ts";
import { fitToData } from "./rewriters/fit-to-data.ts";
import { narrow } from "./rewriters/narrow.ts";
import type { Context } from "./search/context.ts";
import type { Search } from "./search/search.ts";

/** Stops only to have probes sent. Throws a `GuardError` past a reading limit. */
export function* decide(sent: Search, context: Context): Probing<Decision> {
  const { policy } = context;
  const narrowed = narrow(sent, context);
  const tree = readTree(narrowed.search, context.now);

  // Before measuring, which a clamp may make needless.
  const clamped = revised(tree, UNCHANGED, "clamp-size", clampSize(tree, policy));
  const evidence = yield* investigate(tree, clamped.shapes, context);
  const { facts, finding } = evidence;
  const draft = revised(tree, clamped, "fit-to-data", fitToData(tree, facts, clamped.shapes, policy));
  const grounds = { narrowed, tree, evidence, policy };
  if (!finding) return forward(grounds, draft);

  const capped = cap(tree, facts, draft, policy);
  const left = guard(estimate(tree, facts, capped.shapes), policy);
  return left ? reject(grounds, left) : forward(grounds, capped);
}
