import { once } from "node:events";
import { answerCutter } from "../../search/answers.ts";
import type { Call } from "../call.ts";
import { Examination } from "../examination.ts";
import type { BufferedReply } from "../http/buffered-reply.ts";
import { CHUNK_OVERHEAD } from "../http/buffers.ts";
import { newLease } from "../http/exchange.ts";
import type { RawHeaders } from "../http/headers.ts";
import { type Item, isOpen, UNKNOWN } from "../item.ts";
import type { Runs } from "./endpoint.ts";
import { standInFor } from "./msearch-reply.ts";

const COMMA = Buffer.from(",");

/**
 * Streams a reply too large to hold, with the errors of rejected searches in their places. Its headers are gone by the
 * time that a search proves too large, so that one gets the rejection: a cap would go untold.
 */
export async function* streamAround(
  call: Call,
  items: readonly Item[],
  reply: BufferedReply,
  headers: RawHeaders,
): AsyncGenerator<Runs> {
  // The engine has done its work, so a caller that reads slowly holds no turn.
  yield [];
  const [sink, cut, lease] = [reply.replaceStreaming(headers), answerCutter(), newLease(call)];
  let position = 0;
  /** Of the answer that is being read. */
  let current: { examination: Examination | undefined; unwritten: Buffer[] } | undefined;

  async function write(...parts: (Buffer | object)[]): Promise<void> {
    for (const part of parts)
      if (!sink.write(Buffer.isBuffer(part) ? part : JSON.stringify(part)))
        await once(sink, "drain", { signal: call.execution.signal });
  }

  async function writeStandIns(): Promise<void> {
    for (let item = items[position]; item && !isOpen(item); item = items[++position])
      await write(...(position > 0 ? [COMMA] : []), standInFor(item) ?? {});
  }

  try {
    for await (const part of reply.stream()) {
      for (const { of, bytes, isLast } of cut(part)) {
        if (of !== "before" && !current) await writeStandIns();
        const item = items[position];
        if (of !== "answer" || !item) {
          if (of !== "answer") await write(bytes);
          continue;
        }
        if (!current && position > 0) await write(COMMA);
        current ??= { examination: new Examination(item.decision?.trial), unwritten: [] };
        current.unwritten.push(bytes);
        if (current.examination) {
          const hasRoom = lease.take(2 * bytes.length + CHUNK_OVERHEAD);
          const run = current.examination.read(bytes, isLast) ?? (hasRoom ? undefined : UNKNOWN);
          if (!run) continue;
          yield [[item, run.kind === "over-limit" ? { ...run, isLastRun: true } : run]];
          current.examination = undefined;
          lease.giveBackAll();
          if (item.answer !== "cluster") await write(standInFor(item) ?? {});
        }
        const unwritten = current.unwritten.splice(0);
        if (item.answer === "cluster") await write(...unwritten);
        if (isLast) [current, position] = [undefined, position + 1];
      }
    }
    sink.end();
  } catch (error) {
    call.response.destroy();
    throw error;
  }
  yield items.filter(isOpen).map((item) => [item, UNKNOWN]);
}
