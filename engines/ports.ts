import { once } from "node:events";
import type { Server } from "node:net";

/** Below the ports that a system hands out by itself, in one block for each test worker. */
const FIRST_PORT = 20_000;
const BLOCKS = 24;
const BLOCK_SIZE = 500;

const block = FIRST_PORT + (Number(process.env.VITEST_POOL_ID ?? 0) % BLOCKS) * BLOCK_SIZE;
let turn = process.pid;

/** Port 0 would do, but once the server closed to play a dead node, its port could go to the next one that starts. */
export async function listenOnOwnPort(server: Server): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await once(server.listen(block + (turn++ % BLOCK_SIZE), "127.0.0.1"), "listening");
      return;
    } catch (error) {
      if (tries === BLOCK_SIZE) throw error;
    }
  }
}
