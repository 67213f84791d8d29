import { Redis } from "ioredis";
import { onTestFinished } from "vitest";
import { findValkey, startValkey } from "../../engines/valkey.ts";

/** CI must have one. */
export const LACKS_VALKEY = !findValkey() && !process.env.CI;

/** A server until the test ends. `dump` gives every key, with its time to live and all that it holds. */
export async function valkeyForTest(tls = undefined) {
  const valkey = await startValkey(tls);
  onTestFinished(valkey.stop);
  async function command(...args) {
    const client = new Redis(valkey.url);
    return client.call(...args).finally(() => client.disconnect());
  }
  const entryOf = async (key) => ({
    key,
    ttl: await command("PTTL", key),
    text: String(await command((await command("TYPE", key)) === "hash" ? "HGETALL" : "GET", key)),
  });
  return { ...valkey, command, dump: async () => Promise.all((await command("KEYS", "*")).map(entryOf)) };
}
