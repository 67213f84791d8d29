// Follows each section of the manual from top to bottom, with a new guard:
//
// - A block with a file's name as its title is saved, and `guard.yaml` becomes the guard's configuration.
// - An `http` request is sent. Its reply must match the next block, or pass untouched where none is shown.
// - A `console` block is run, and a block titled "the log" must match the log's last line.
import { spawn } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { bulk, EVENT_MAPPINGS } from "../../engines/events.ts";
import { createFrozenIndex } from "../../engines/frozen.ts";
import { send, startGuard } from "../../engines/guard.ts";
import { parseConfig } from "../../src/config/load.ts";
import { DAY } from "../../src/search/units.ts";
import { blockTitled, PAGES, partShown, readMessage, sectionsOf, shortenedAs } from "../support/manual.ts";
import { scratchFolder } from "../support/scratch.ts";
import { onEngines } from "../support/shared-engines.ts";

const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, "")
    .replaceAll(" ", "-");

test.each(PAGES)("the links of %s lead somewhere", (page) => {
  for (const [link, path, anchor] of readFileSync(page, "utf8").matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
    const target = path ? join(dirname(page), path) : page;
    expect(existsSync(target), link).toBe(true);
    if (anchor) expect(sectionsOf(target).map(({ heading }) => anchorOf(heading))).toContain(anchor);
  }
});

onEngines(["elasticsearch-8.19"], (engine) => {
  beforeAll(async () => {
    const order = (days) => [{ "@timestamp": new Date(Date.now() - days * DAY).toISOString() }];
    await createFrozenIndex(engine, "orders-old", { shards: 1, mappings: EVENT_MAPPINGS, documents: order(400) });
    await engine.request("PUT", "/orders-new", { settings: { number_of_replicas: 0 }, mappings: EVENT_MAPPINGS });
    await bulk(engine, "orders-new", order(0));
  });
  afterAll(() => engine.request("DELETE", "/orders-old,orders-new"));

  /** It is checked as it is written, and then pointed at the engine. */
  async function guardWith(yaml = "{}") {
    const settings = parse(yaml);
    parseConfig(settings);
    const guard = await startGuard({ ...settings, upstream: { urls: [engine.url] } });
    onTestFinished(guard.close);
    return guard;
  }

  async function runCommands(session, guard, cwd) {
    for (const part of session.split(/^\$ /m).slice(1)) {
      const [command, shown] = part.split(/\n(.*)/s, 2);
      const local = command
        .replace(/(?<=^|\| )bucketguard/, `"${process.execPath}" "${resolve("dist/cli.js")}"`)
        .replace("localhost:9200", new URL(engine.url).host)
        .replace("localhost:9280", new URL(guard.url).host);
      const output = await text(spawn("sh", ["-c", `${local} 2>&1`], { cwd }).stdout);
      expect.soft(shortenedAs(shown.trim(), output.replaceAll("\r", "").trim()), command).toBe(shown.trim());
    }
  }

  async function sendExample(request, shown, guard) {
    const { line, headers, body } = readMessage(request);
    const reply = await guard.request(line[0], line[1], body, headers);
    const expected = readMessage(shown ?? "HTTP/1.1 200 OK\nx-bucketguard-action: pass");
    const wanted = { status: Number(expected.line[1]), headers: expected.headers, body: expected.body ?? {} };
    expect.soft(partShown(wanted, reply)).toEqual(wanted);
  }

  const isReply = (block) => block?.text.startsWith("HTTP/");
  const isExample = ({ language, title }) => ["http", "console"].includes(language) || title === "guard.yaml";
  const examples = PAGES.flatMap((page) => sectionsOf(page).map(({ heading, blocks }) => [page, heading, blocks]));

  test.each(examples.filter(([, , blocks]) => blocks.some(isExample)))("%s: %s", async (_page, _heading, blocks) => {
    const cwd = scratchFolder();
    const guard = await guardWith(blocks.find(({ title }) => title === "guard.yaml")?.text);
    for (const [at, block] of blocks.entries()) {
      const next = blocks[at + 1];
      if (block.title === "the log") {
        const shown = JSON.parse(block.text);
        expect.soft(partShown(shown, guard.logs.at(-1))).toEqual(shown);
      } else if (block.title?.includes(".")) writeFileSync(join(cwd, block.title), block.text);
      else if (block.language === "console") await runCommands(block.text, guard, cwd);
      else if (block.language === "http" && !isReply(block))
        await sendExample(block.text, isReply(next) ? next.text : undefined, guard);
    }
  });

  test("a wait shows in the log with the fields that the docs give, and at /admission", async () => {
    const guard = await guardWith();
    const headers = { authorization: `Basic ${btoa("reports:secret")}` };
    const heavy = blockTitled("README.md", "search.json").replace("1h", "3h");
    const replies = Array.from({ length: 12 }, () =>
      guard.request("POST", "/events/_search?request_cache=false", JSON.parse(heavy), headers),
    );
    const typesOf = (value) =>
      typeof value !== "object"
        ? expect.any(value.constructor)
        : Array.isArray(value)
          ? expect.arrayContaining(value.map(typesOf))
          : expect.objectContaining(
              Object.fromEntries(Object.entries(value).map(([key, item]) => [key, typesOf(item)])),
            );
    const line = typesOf(JSON.parse(blockTitled("docs/how-to/why.md", "a line of the log")));
    const roster = typesOf({
      room: { nodes: 1, threads: 4, reserve: 2, busy: 2 },
      callers: [{ user: "", address: "", fingerprint: "", running: 1, waiting: 5, threads: 2, waitedMs: 3100 }],
    });
    const patience = { timeout: 60_000 };
    await expect.poll(async () => (await send(guard.adminUrl, "GET", "/admission")).body, patience).toEqual(roster);
    await expect.poll(() => guard.logs, patience).toContainEqual(line);
    await Promise.all(replies);
  });
});
