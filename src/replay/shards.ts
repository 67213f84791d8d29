import { hasLostRange, type ShardLine } from "../explain/slow-log.ts";
import { parseDocument } from "../search/json.ts";
import { MINUTE } from "../search/units.ts";
import { type Entry, unreadable } from "./entry.ts";

const WINDOW = MINUTE;
const MOST_BYTES = 4 * 2 ** 20;
const BYTES_PER_SHARD = 500;

interface Gathered {
  line: number;
  first: ShardLine;
  indices: Set<string>;
  linesByShard: Map<string, number>;
  times: number;
  bytes: number;
}

/**
 * Turns a slow log's lines, one for each shard and phase, back into searches. Equal searches within a minute
 * are one, sent as many times as the shard that logged it most.
 */
export class Shards {
  /** The oldest first. */
  readonly #open = new Map<string, Gathered>();
  #bytes = 0;

  *take(line: number, logged: ShardLine): Generator<Entry> {
    if (logged.phase === "fetch") return;
    yield* this.#closeWhile(({ first }) => this.#bytes > MOST_BYTES || Math.abs(logged.time - first.time) > WINDOW);

    const key = `${logged.totalShards} ${logged.opaqueId} ${logged.source}`;
    const known = this.#open.get(key);
    const search = known ?? { line, first: logged, indices: new Set(), linesByShard: new Map(), times: 0, bytes: 0 };
    const shard = `${logged.index} ${logged.shard}`;
    const lines = (search.linesByShard.get(shard) ?? 0) + 1;
    const bytes = (known ? 0 : 2 * key.length) + (lines > 1 ? 0 : BYTES_PER_SHARD + shard.length);
    search.indices.add(logged.index);
    search.linesByShard.set(shard, lines);
    search.times = Math.max(search.times, lines);
    search.bytes += bytes;
    this.#bytes += bytes;
    this.#open.set(key, search);
  }

  end(): Generator<Entry> {
    return this.#closeWhile(() => true);
  }

  *#closeWhile(isDue: (search: Gathered) => boolean): Generator<Entry> {
    for (const [key, search] of this.#open) {
      if (!isDue(search)) return;
      this.#open.delete(key);
      this.#bytes -= search.bytes;
      yield entryOf(search);
    }
  }
}

function entryOf({ line, first: { source, opaqueId, time }, indices, times }: Gathered): Entry {
  try {
    const { body } = parseDocument(source);
    return {
      line,
      search: { kind: "search", targets: [...indices], params: new Map(), text: source, body },
      times,
      headers: { "x-opaque-id": opaqueId },
      hasLostRange: hasLostRange(source),
      sentAt: Number.isNaN(time) ? undefined : time,
    };
  } catch (error) {
    return { line, reason: `Its source is cut off or damaged. ${unreadable(line, error).reason}` };
  }
}
