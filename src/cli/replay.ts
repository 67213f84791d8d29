import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import type { SendProbes } from "../cluster/probes/prober.ts";
import { whyUnreadable } from "../config/file.ts";
import { printableLines } from "../explain/printable.ts";
import { replay } from "../replay/replay.ts";
import { searchesIn } from "../replay/report.ts";
import { formatReplay } from "../replay/text.ts";
import type { Cluster } from "../search/context.ts";
import { parseEngine, UNKNOWN_ENGINE } from "../search/engine.ts";
import { formatCount } from "../search/units.ts";
import { InputError } from "./exit.ts";
import { type OfflineFlags, offlineConfig } from "./offline.ts";
import { progressOn } from "./progress.ts";

export async function replayCommand(file: string, flags: OfflineFlags): Promise<void> {
  const config = offlineConfig(flags);
  const input = { size: 0, read: 0 };
  const progress = progressOn(process.stderr);
  const share = (): string => (input.size > 0 ? `, ${Math.floor((100 * input.read) / input.size)}%` : "");
  const onProgress = (searches: number): void => progress.show(() => `Searches: ${formatCount(searches)}${share()}`);
  const replayOn = (cluster: Cluster, measure?: SendProbes) =>
    replay(readInput(file, input), { config, cluster, measure, onProgress })
      .catch(explainBadGzip)
      .finally(progress.clear);

  const report = await (flags.upstream
    ? (await import("./ask-cluster.ts")).askCluster(config, replayOn)
    : replayOn({ engine: parseEngine(config.upstream.engine) ?? UNKNOWN_ENGINE }));
  process.stdout.write(
    flags.json ? `${printableLines(JSON.stringify(report, null, 2))}\n` : formatReplay(report, Boolean(flags.upstream)),
  );
  if (searchesIn(report) === 0) {
    throw new InputError("Found no search. Give lines in _msearch format, a search slow log, or pasted requests.");
  }
}

async function* readInput(file: string, bytes: { size: number; read: number }): AsyncGenerator<Buffer> {
  try {
    if (file !== "-") bytes.size = (await stat(file)).size;
    for await (const chunk of file === "-" ? process.stdin : createReadStream(file)) {
      bytes.read += chunk.length;
      yield chunk;
    }
  } catch (error) {
    throw new InputError(`Cannot read ${file}: ${whyUnreadable(error)}.`);
  }
}

function explainBadGzip(error: NodeJS.ErrnoException): never {
  throw error.code?.startsWith("Z_") ? new InputError(`The gzip data is damaged: ${error.message}.`) : error;
}
