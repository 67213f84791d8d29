import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import type { CallerChoice } from "../config/dashboards.ts";
import { HEADERS_OF } from "../config/dashboards.ts";
import { whyUnreadable } from "../config/file.ts";
import { type ExplainOptions, explain } from "../explain/explain.ts";
import { printableLines } from "../explain/printable.ts";
import { formatReport } from "../explain/text.ts";
import { decodeText } from "../search/formats.ts";
import { EXIT, InputError } from "./exit.ts";
import { type OfflineFlags, offlineConfig } from "./offline.ts";

interface ExplainFlags extends OfflineFlags {
  index?: string;
  as: CallerChoice;
  user?: string;
  role?: string;
}

export async function explainCommand(file: string | undefined, flags: ExplainFlags): Promise<void> {
  const config = offlineConfig(flags);
  const request = decodeText(await readInput(file ?? "-"));
  const { user, role } = flags;
  const identity = user || role ? { name: user ?? "", roles: role?.split(",") ?? [] } : undefined;
  const explainOn = (cluster?: ExplainOptions["cluster"], measure?: ExplainOptions["measure"]) =>
    explain(request, { index: flags.index, headers: HEADERS_OF[flags.as], identity, config, cluster, measure });

  const report = await (flags.upstream
    ? (await import("./ask-cluster.ts")).askCluster(config, explainOn)
    : explainOn());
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
