import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { whyUnreadable } from "./file.ts";
import type { KeyPath, Mistake } from "./mistakes.ts";
import type { Config } from "./schema.ts";

/** Makes the paths of certificates and keys absolute, and checks the files. */
export function resolvePemFiles(config: Config, folder: string): { config: Config; mistakes: Mistake[] } {
  const mistakes: Mistake[] = [];

  function checked(path: KeyPath, given: string): string {
    const file = resolve(folder, given);
    try {
      if (!readFileSync(file).includes("-----BEGIN "))
        mistakes.push({ path, problem: "names a file that is not PEM." });
    } catch (error) {
      mistakes.push({ path, problem: `names a file that cannot be read: ${whyUnreadable(error)}.` });
    }
    return file;
  }

  const [listen, upstream] = [{ ...config.listen }, { ...config.upstream }];
  listen.tls &&= {
    cert: checked(["listen", "tls", "cert"], listen.tls.cert),
    key: checked(["listen", "tls", "key"], listen.tls.key),
  };
  upstream.ca &&= checked(["upstream", "ca"], upstream.ca);
  return { config: { ...config, listen, upstream }, mistakes };
}
