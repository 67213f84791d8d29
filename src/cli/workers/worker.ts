import cluster from "node:cluster";
import { extname } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import type { DestinationStream } from "pino";
import type { Config } from "../../config/schema.ts";
import { DRAIN_MS } from "../../proxy/app.ts";
import type { Sharing } from "../../proxy/sharing.ts";
import { SECOND } from "../../search/units.ts";
import { serving } from "../../store/primary-store.ts";
import type { Answers, Question, ToPrimary, ToWorker } from "./messages.ts";

const MAIN = fileURLToPath(new URL(`main${extname(import.meta.url)}`, import.meta.url));
const ANSWER_WITHIN = 4 * SECOND;
const CLOSE_WITHIN = DRAIN_MS + 2 * SECOND;

interface WorkerOptions {
  config(): Config;
  sharing: Sharing;
  output: DestinationStream;
  onListening(url: string): void;
  onCannotListen(reason: string): void;
}

/** The primary's end of one worker process. */
export class Worker {
  isListening = false;
  /** Resolves with the exit code or the signal, once its last line has been passed on. */
  readonly ended: Promise<string>;
  readonly #process;
  readonly #waiting = new Map<number, (answer?: unknown) => void>();
  #hasStarted = false;
  #asked = 0;

  constructor({ config, sharing, output, onListening, onCannotListen }: WorkerOptions) {
    cluster.setupPrimary({ exec: MAIN, args: [], silent: true, serialization: "advanced" });
    this.#process = cluster.fork();
    const child = this.#process.process;
    copyLines(child.stdout, output);
    copyLines(child.stderr, process.stderr);
    // It could not be started or told something, and its end follows.
    this.#process.on("error", () => {});
    const answerStoreCall = serving(sharing.store, (event) => this.tell(event));
    this.#process.on("message", (message: ToPrimary) => {
      if (message.type === "store-call") void answerStoreCall(message);
      if (message.type === "answer") this.#waiting.get(message.id)?.(message.answer);
      if (message.type === "cannot-listen") onCannotListen(message.reason);
      if (message.type === "loaded") {
        this.#hasStarted = true;
        this.tell({ type: "start", config: config(), replica: sharing.replica });
      }
      if (message.type === "listening") {
        this.isListening = true;
        onListening(message.url);
      }
    });
    this.ended = new Promise((resolve) => {
      child.once("close", (code, signal) => {
        this.isListening = false;
        for (const settle of this.#waiting.values()) settle();
        resolve(signal ?? `exit code ${code}`);
      });
    });
  }

  get pid(): number | undefined {
    return this.#process.process.pid;
  }

  tell(message: ToWorker): void {
    if (this.#process.isConnected()) this.#process.send(message);
  }

  /** Resolves with nothing if the worker has not started, dies or is stuck. */
  async ask<Asked extends Question>(question: Asked): Promise<Answers[Asked["type"]] | undefined> {
    if (!this.#hasStarted) return undefined;
    const id = this.#asked++;
    const answer = new Promise((resolve) => this.#waiting.set(id, resolve));
    const timeout = setTimeout(() => this.#waiting.get(id)?.(), ANSWER_WITHIN);
    this.tell({ type: "question", id, question });
    try {
      return (await answer) as Answers[Asked["type"]] | undefined;
    } finally {
      clearTimeout(timeout);
      this.#waiting.delete(id);
    }
  }

  async close(): Promise<void> {
    this.#process.process.prependListener("internalMessage", dropReturnedConnection);
    if (this.isListening) this.tell({ type: "close" });
    const deadline = setTimeout(() => this.#process.process.kill("SIGKILL"), this.isListening ? CLOSE_WITHIN : 0);
    await this.ended;
    clearTimeout(deadline);
  }
}

/**
 * A worker that has stopped listening hands back a connection that was on its way, and `node:cluster` keeps it for a
 * next worker that never comes. Told that it was taken, it closes it. There is no public way to reach that connection.
 */
function dropReturnedConnection(message: { cmd?: string; accepted?: boolean }): void {
  if (message.cmd === "NODE_CLUSTER" && message.accepted === false) message.accepted = true;
}

/** Processes that share a pipe can cut into each other's lines, so the primary writes them all. */
function copyLines(from: Readable | null, to: DestinationStream): void {
  if (from) createInterface({ input: from }).on("line", (line) => to.write(`${line}\n`));
}
