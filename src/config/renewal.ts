import { readFileSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { keyName, type Mistake } from "./mistakes.ts";

const POLL_EVERY = 500;

/** PEM files that belong together. They are followed apart from the configuration, whose mistakes must not let one expire. */
export class PemFiles<Name extends string> {
  readonly initial: Record<Name, Buffer>;
  readonly #files: Record<Name, string>;
  readonly #mistakesIn: (contents: Record<Name, Buffer>) => Mistake[];
  #timer: NodeJS.Timeout | undefined;

  constructor(files: Record<Name, string>, mistakesIn: (contents: Record<Name, Buffer>) => Mistake[]) {
    this.#files = files;
    this.#mistakesIn = mistakesIn;
    this.initial = this.#read();
  }

  /** Gives the contents once they have changed, held still for one interval, and been found good. */
  watch(onRenewal: (contents: Record<Name, Buffer>) => void, log: Logger): void {
    const files = Object.values(this.#files);
    let judged: Record<Name, Buffer> | undefined = this.initial;
    let previous: Record<Name, Buffer> | undefined = this.initial;
    this.#timer = setInterval(() => {
      const current = this.#tryToRead();
      const isNew = isDeepStrictEqual(current, previous) && !isDeepStrictEqual(current, judged);
      previous = current;
      if (!isNew) return;
      judged = current;
      const mistakes = current ? this.#mistakesIn(current) : [];
      if (current && mistakes.length === 0) {
        onRenewal(current);
        log.info({ files }, "reloaded a certificate");
        return;
      }
      const reason = mistakes.map(({ path, problem }) => `${keyName(path)} ${problem}`).join(" ");
      log.error(
        { files, reason: reason || "A file cannot be read." },
        "could not reload a certificate, so the last good one stays",
      );
    }, POLL_EVERY).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #read(): Record<Name, Buffer> {
    const entries = Object.entries<string>(this.#files).map(([name, file]) => [name, readFileSync(file)]);
    return Object.fromEntries(entries);
  }

  #tryToRead(): Record<Name, Buffer> | undefined {
    try {
      return this.#read();
    } catch {
      return undefined;
    }
  }
}
