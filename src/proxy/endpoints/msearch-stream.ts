import { answerCutter, limitPassed } from "../../search/answers.ts";
import { CHUNK_OVERHEAD } from "../http/buffers.ts";
import { judgeProved } from "../judge.ts";
import { headOf, limitPassedIn } from "../trial.ts";
import { endTrial } from "../trial-end.ts";
import { type Batch, type Slot, standInFor } from "./msearch-batch.ts";

const COMMA = Buffer.from(",");

/**
 * A reply too large to hold, with the errors of rejected searches in their places. Its headers are gone by the time
 * that a search proves too large, so that one gets the rejection: a cap would go untold.
 */
export async function* streamAround(
  { inspection, slots }: Batch,
  parts: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const cut = answerCutter();
  let position = 0;
  let state: "between" | "holding" | "passing" | "skipping" = "between";
  let held: Buffer[] = [];
  const lease = inspection.services.buffers.lease(inspection.response);

  function* standInsDue(): Generator<Buffer> {
    for (let standIn = standInAt(slots, position); standIn; standIn = standInAt(slots, ++position)) {
      if (position > 0) yield COMMA;
      yield Buffer.isBuffer(standIn) ? standIn : Buffer.from(JSON.stringify(standIn));
    }
  }

  for await (const part of parts) {
    for (const { of, bytes, isLast } of cut(part)) {
      if (of !== "answer") {
        if (of === "after") yield* standInsDue();
        yield bytes;
        continue;
      }
      if (state === "between") {
        yield* standInsDue();
        if (position > 0) yield COMMA;
        state = slots[position]?.decision?.trial ? "holding" : "passing";
      }
      const slot = slots[position];
      const trial = slot?.decision?.trial;
      if (state === "passing") yield bytes;
      if (state === "holding" && slot?.decision && trial) {
        held.push(bytes);
        const isFull = !lease.take(2 * bytes.length + CHUNK_OVERHEAD);
        const head = trial.countsBuckets && !isLast && !isFull ? undefined : headOf(Buffer.concat(held), true, isLast);
        if (head === undefined) continue;
        const limit = isLast ? limitPassedIn(Buffer.concat(held), trial) : limitPassed(head);
        slot.isSettled = limit === undefined;
        if (limit === undefined) endTrial(inspection, slot.decision, true);
        else slot.decision = await judgeProved(inspection, trial, limit, trial.policy.mode === "observe");
        const error = standInFor(slot);
        yield* error ? [Buffer.from(JSON.stringify(error))] : held;
        state = error ? "skipping" : "passing";
        held = [];
        lease.giveBackAll();
      }
      if (isLast) [state, position] = ["between", position + 1];
    }
  }
}

const standInAt = (slots: Slot[], position: number): object | undefined => {
  const slot = slots[position];
  return slot && standInFor(slot);
};
