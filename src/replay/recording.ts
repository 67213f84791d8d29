import { GuardError } from "../search/errors.ts";
import { type JsonObject, parseDocument } from "../search/json.ts";
import { LIMITS } from "../search/limits.ts";
import { formatBytes } from "../search/units.ts";
import { type Entry, unreadable } from "./entry.ts";
import type { Line } from "./lines.ts";
import { Pairs } from "./pairs.ts";
import { Shards } from "./shards.ts";
import { readShardLine } from "./slow-log.ts";

/** Each line tells its own format, so that files of both kinds can be joined. */
export async function* readRecording(lines: AsyncIterable<Line>): AsyncGenerator<Entry> {
  const pairs = new Pairs();
  const shards = new Shards();
  for await (const { number, text } of lines) {
    if (text?.trim() === "") {
      pairs.takeBlank();
      continue;
    }
    let document: JsonObject;
    try {
      if (text === undefined) throw new GuardError("body-too-large", `It is over ${formatBytes(LIMITS.bodyBytes)}.`);
      document = parseDocument(text).body;
    } catch (error) {
      pairs.takeUnreadable();
      yield unreadable(number, error);
      continue;
    }
    const logged = readShardLine(document);
    yield* logged ? shards.take(number, logged) : pairs.take(number, text, document);
  }
  yield* pairs.end();
  yield* shards.end();
}
