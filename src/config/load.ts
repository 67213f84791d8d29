import { dirname } from "node:path";
import { isObject } from "../search/json.ts";
import { nestDottedKeys } from "./dotted-keys.ts";
import { readConfigFile } from "./file.ts";
import { ConfigError, keyName, type Mistake, mistakesOf } from "./mistakes.ts";
import { resolvePemFiles } from "./pem.ts";
import { type Config, configSchema } from "./schema.ts";
import { type Environment, type Flags, readOverrides, variableOf } from "./settings.ts";
import { expandVariables } from "./variables.ts";

type Describe = (mistake: Mistake) => string;

const sentence: Describe = ({ path, problem }) => `${keyName(path)} ${problem}`;

/** Checks an object with the file's keys, and fills in the defaults. Throws a `ConfigError`. */
export function parseConfig(input: unknown): Config {
  return validate(nested(input ?? {}, sentence), sentence);
}

export const configFileOf = (flags: Flags, env: Environment): string | undefined =>
  flags.config ?? (env[variableOf("config")] || undefined);

/**
 * Flags beat variables, and variables beat the file. Throws a `ConfigError`.
 * `refuseEmpty` is for a file that may be in the middle of being written.
 */
export function loadConfig(flags: Flags, env: Environment, { refuseEmpty = false } = {}): Config {
  const name = configFileOf(flags, env);
  const file = name === undefined ? undefined : readConfigFile(name);
  if (refuseEmpty && file?.content === null) throw new ConfigError(`${name} is empty. For the defaults, write {}.`);
  const overrides = readOverrides(flags, env);

  const describe: Describe = (mistake) => {
    const override = overrides.find(({ path }) => path.every((key, at) => key === mistake.path[at]));
    return override ? `${override.source} ${mistake.problem}` : describeInFile(mistake);
  };
  const describeInFile: Describe = (mistake) => `${name}:${file?.lineOf(mistake.path)}: ${sentence(mistake)}`;

  const { expanded, mistakes: unset } = expandVariables(nested(file?.content ?? {}, describeInFile), env);
  failOn(unset, describeInFile);
  const input = overrides.reduce((base, { path, value }) => withValue(base, path, value), expanded);
  const { config, mistakes } = resolvePemFiles(validate(input, describe), dirname(name ?? "."));
  failOn(mistakes, describeInFile);
  return config;
}

function nested(input: unknown, describe: Describe): unknown {
  const { content, mistakes } = nestDottedKeys(input);
  failOn(mistakes, describe);
  return content;
}

function validate(input: unknown, describe: Describe): Config {
  const { data, error } = configSchema.safeParse(input, { reportInput: true });
  if (error) throw errorOf(error.issues.flatMap(mistakesOf), describe);
  return data;
}

function failOn(mistakes: Mistake[], describe: Describe): void {
  if (mistakes.length > 0) throw errorOf(mistakes, describe);
}

const errorOf = (mistakes: Mistake[], describe: Describe): ConfigError =>
  new ConfigError([...new Set(mistakes.map(describe))].join("\n"));

/** Leaves a section of the wrong type as it is, for the schema to report. */
function withValue(base: unknown, [key, ...rest]: readonly string[], value: unknown): unknown {
  if (key === undefined) return value;
  const section = base === undefined ? {} : base;
  return isObject(section) ? { ...section, [key]: withValue(section[key], rest, value) } : base;
}
