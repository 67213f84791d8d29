import { readFileSync } from "node:fs";
import { pino } from "pino";
import { expect, test } from "vitest";
import { parseConfig } from "../../src/config/load.ts";
import { Blocks } from "../../src/oversight/blocks.ts";
import { UsageStore } from "../../src/oversight/usage-store.ts";
import { DAY } from "../../src/search/units.ts";
import { MemoryStore } from "../../src/store/memory-store.ts";
import { StoreHealth } from "../../src/store/store-health.ts";

// What lasts in the store must open in every later release. This file is version 1 of the format, and never changes.
const { block, usage } = JSON.parse(readFileSync("test/store/format-1.json", "utf8"));

test("a block and a day of usage open whole", async () => {
  const [store, health, config] = [new MemoryStore(), new StoreHealth(pino({ enabled: false })), parseConfig({})];
  await store.write("blocks", block.id, JSON.stringify(block), { ttl: Infinity });
  await store.write(`usage:user:1440:${Math.floor(Date.now() / DAY) - 1}`, "tally", JSON.stringify(usage), {
    ttl: DAY,
  });
  const blocks = new Blocks(
    store,
    health,
    () => config,
    () => {},
  );
  await blocks.sync();
  const { rows } = await new UsageStore(store, health).read("user", Date.now() - 7 * DAY);
  expect(blocks.all).toEqual([{ ...block, isRemoved: undefined }]);
  expect(rows).toEqual([{ ...usage.tally.rows[0], lead: undefined }, usage.tally.other]);
  expect(health.problem).toBeUndefined();
});
