import { InvalidArgumentError, Option, type OptionValues } from "commander";
import { parseConfig } from "../config/load.ts";
import { type Environment, type Flags, SETTINGS, variableOf } from "../config/settings.ts";
import { parseEngine } from "../search/engine.ts";
import { asObject } from "../search/json.ts";
import { InputError } from "./exit.ts";

const MOST_WORKERS = 256;

const repeatable = (option: Option): Option =>
  option.argParser((value, earlier: string | undefined) => (earlier ? `${earlier},${value}` : value));

export const configOption = (): Option =>
  new Option("--config <file>", `a YAML configuration file (env: ${variableOf("config")})`);

/** Commander is given no defaults and no variables: `loadConfig` ranks them against the file. */
export function settingOptions(): Option[] {
  const defaults = parseConfig({});
  return SETTINGS.map(({ flag, argument, path, help }) => {
    const fallback = String(path.reduce<unknown>((section, key) => asObject(section)[key], defaults)) || "none";
    const option = new Option(`--${flag} <${argument}>`, `${help} (default: ${fallback}, env: ${variableOf(flag)})`);
    return flag === "upstream" ? repeatable(option) : option;
  });
}

export const workersOption = (): Option =>
  new Option("--workers <count>", `the processes that serve clients (default: 1, env: ${variableOf("workers")})`);

export function workerCount(flag: string | undefined, env: Environment): number {
  const variable = variableOf("workers");
  const text = flag ?? (env[variable] || "1");
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MOST_WORKERS) return Number(text);
  const source = flag === undefined ? variable : "--workers";
  throw new InputError(`${source} must be a whole number from 1 to ${MOST_WORKERS}.`);
}

export const flagsOf = (options: readonly Option[], values: OptionValues): Flags =>
  Object.fromEntries(options.map((option) => [option.name(), values[option.attributeName()]]));

export const upstreamOption = (help = "ask this cluster for its version and limits, and measure its data"): Option =>
  repeatable(new Option("--upstream <url>", help));

export const engineOption = (): Option =>
  new Option("--engine <name@version>", "count as this engine does, as in elasticsearch@8.19").argParser(checkEngine);

function checkEngine(text: string): string {
  if (parseEngine(text)) return text;
  throw new InvalidArgumentError("Give a name and version, such as elasticsearch@8.19 or opensearch@2.19.");
}
