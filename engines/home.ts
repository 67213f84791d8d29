import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Writable } from "node:stream";

export interface TemporaryHome {
  path: string;
  /** The folder is removed once every process that holds this pipe has closed it or died. */
  lease: Writable;
  remove(): Promise<void>;
}

/** A separate process removes the folder, because neither Node nor the engine can after a SIGKILL. */
export function createTemporaryHome(name: string): TemporaryHome {
  const path = mkdtempSync(join(tmpdir(), `bucketguard-${name}-`));
  const remover = spawn("/bin/sh", ["-c", 'read -r _; rm -rf -- "$1"', "sh", path], {
    // Its own process group, so that it outlives Ctrl-C.
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  const removed = once(remover, "exit");
  for (const folder of ["config", "logs", "modules", "plugins", "tmp"]) mkdirSync(join(path, folder));
  return {
    path,
    lease: remover.stdin,
    async remove() {
      remover.stdin.destroy();
      await removed;
    },
  };
}
