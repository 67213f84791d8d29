import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { whyUnreadable } from "../config/file.ts";
import { loadConfig } from "../config/load.ts";
import { explain } from "../explain/explain.ts";
import { printableLines } from "../explain/printable.ts";
import { formatReport } from "../explain/text.ts";
import { decodeText } from "../search/formats.ts";
import { EXIT, InputError } from "./exit.ts";

interface ExplainFlags {
  index?: string;
  engine?: string;
  upstream?: string;
  config?: string;
  json?: boolean;
}

export async function explainCommand(file: string | undefined, flags: ExplainFlags): Promise<void> {
  const loaded = loadConfig({ config: flags.config, upstream: flags.upstream }, process.env);
  const config = { ...loaded, upstream: { ...loaded.upstream, engine: flags.engine ?? loaded.upstream.engine } };
  const request = decodeText(await readInput(file ?? "-"));
  const cluster = flags.upstream ? await (await import("./ask-cluster.ts")).askCluster(config) : undefined;

  const report = await explain(request, { index: flags.index, config, cluster });
  process.stdout.write(flags.json ? `${printableLines(JSON.stringify(report, null, 2))}\n` : formatReport(report));
  process.exitCode = report.action === "reject" ? EXIT.rejected : EXIT.ok;
}

async function readInput(file: string): Promise<Buffer> {
  if (file === "-" && process.stdin.isTTY) console.error("Paste a search, then press Ctrl-D.");
  try {
    return await (file === "-" ? buffer(process.stdin) : readFile(file));
  } catch (error) {
    throw new InputError(`Cannot read ${file}: ${whyUnreadable(error)}.`);
  }
}
