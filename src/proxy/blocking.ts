import { isOnCaller } from "../config/blocks.ts";
import { unreadLoad } from "../execution/demand.ts";
import { blockedError } from "../guards/blocked.ts";
import { coversCaller, coversShape, isEnforced } from "../oversight/block-matching.ts";
import type { Block } from "../oversight/views.ts";
import type { Policy } from "../search/policy.ts";
import { blockedEntry } from "../telemetry/decisions.ts";
import type { AppliedDecision } from "./applied-decision.ts";
import type { Call } from "./call.ts";
import type { Item } from "./item.ts";

/** Gives the blocks that hold for this item if its fingerprint fits. The rules apply the file's to what they judge. */
export function blocksOn({ caller, services }: Call, item: Item): readonly Block[] {
  const { all } = services.oversight.blocks;
  if (all.length === 0) return all;
  if (item.kind === "index-filter" || item.isLastRun) return [];
  const isSpared = (block: Block): boolean =>
    block.source === "file" && (item.policy?.mode === "off" || !(isOnCaller(block) || item.isUnjudged));
  return all.filter((block) => !isSpared(block) && coversCaller(block, caller, services.config.teams));
}

export function blockAmong(blocks: readonly Block[], { execution }: Call, item: Item): Block | undefined {
  const fitting = blocks.filter((block) => coversShape(block, execution, item));
  return fitting.find((block) => isEnforced(block, item)) ?? fitting[0];
}

export function blockedDecision({ caller, execution }: Call, item: Item, block: Block): AppliedDecision {
  const [error, action] = [blockedError(block), isEnforced(block, item) ? "reject" : "would-reject"] as const;
  const entry = blockedEntry(
    caller,
    action,
    item.policy as Policy,
    item.load ?? unreadLoad(execution.kind, item.targets),
    error,
  );
  return action === "reject" ? { action, error, entry, cost: 0, notes: [] } : { action, entry, cost: 0, notes: [] };
}
