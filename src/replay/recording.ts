import { type PastedDocument, readDocuments } from "../explain/documents.ts";
import { openEnvelope } from "../explain/envelopes.ts";
import { readPaste } from "../explain/request.ts";
import { readPlainShardLine, readShardLine } from "../explain/slow-log.ts";
import { GuardError } from "../search/errors.ts";
import { parseDocument } from "../search/json.ts";
import { LIMITS } from "../search/limits.ts";
import { formatBytes } from "../search/units.ts";
import { isRequest, joinBlocks } from "./blocks.ts";
import { type Entry, unreadable } from "./entry.ts";
import type { Line } from "./lines.ts";
import { Pairs } from "./pairs.ts";
import { Shards } from "./shards.ts";

/** Each line tells its own format, so that files of several kinds can be joined. */
export async function* readRecording(lines: AsyncIterable<Line>): AsyncGenerator<Entry> {
  const pairs = new Pairs();
  const shards = new Shards();

  function* read(line: number, text: string): Generator<Entry> {
    const plain = readPlainShardLine(text);
    if (plain) return yield* shards.take(line, plain);
    if (isRequest(text)) return yield* pasted(line, text);
    for (const document of documentsIn(text)) {
      const logged = readShardLine(document.body);
      if (logged) yield* shards.take(line, logged);
      else if (openEnvelope(document.body)) yield* pasted(line, document.text);
      else yield* pairs.take(line, document.text, document.body);
    }
  }

  function* pasted(line: number, text: string): Generator<Entry> {
    yield* pairs.end();
    const { searches, headers } = readPaste(text);
    for (const search of searches) yield { line, search, times: 1, headers };
  }

  for await (const { number, text } of joinBlocks(lines)) {
    try {
      if (text === undefined) throw new GuardError("body-too-large", `It is over ${formatBytes(LIMITS.bodyBytes)}.`);
      if (text.trim() === "") pairs.takeBlank();
      else yield* read(number, text);
    } catch (error) {
      pairs.takeUnreadable();
      yield unreadable(number, error);
    }
  }
  yield* pairs.end();
  yield* shards.end();
}

/** A recording is mostly lines of plain JSON, which need none of the console's slower reading. */
function documentsIn(text: string): PastedDocument[] {
  const isPlain = text.startsWith("{") && !/\n|"""|\}\s*\{/.test(text);
  return isPlain ? [{ text, body: parseDocument(text).body }] : [...readDocuments(text, 0)];
}
