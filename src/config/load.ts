import { ConfigError, keyName, mistakesOf } from "./mistakes.ts";
import { type Config, configSchema } from "./schema.ts";

export function parseConfig(input: unknown): Config {
  const { data, error } = configSchema.safeParse(input ?? {}, { reportInput: true });
  if (data) return data;
  const mistakes = error.issues.flatMap(mistakesOf);
  throw new ConfigError(mistakes.map(({ path, problem }) => `${keyName(path)} ${problem}`).join("\n"));
}
