import { execFileSync } from "node:child_process";
import type { Browser, BrowserContextOptions } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { startGuard } from "../../engines/guard.ts";
import { startStub } from "../../engines/stub.ts";
import { every, lastDays, nest, terms } from "../support/searches.ts";
import { chromiumPath, launchChromium, NO_CHROMIUM } from "./browser.ts";

const isSkipped = !chromiumPath && !process.env.CI;
if (isSkipped) console.warn(NO_CHROMIUM);

const markup = (label: string): string => `<img src=${label} onerror=alert(1)>`;
const heavy = (name: string) => ({
  query: lastDays(7),
  aggs: { [name]: { ...every("1s"), aggs: nest(terms("host", 5)) } },
});

describe.skipIf(isSkipped)("the admin page", () => {
  let browser: Browser;
  beforeAll(async () => {
    execFileSync(process.execPath, ["scripts/build-page.js"]);
    browser = await launchChromium();
  }, 60_000);
  afterAll(() => browser?.close());

  it("says what the guard can see of the cluster, and what it cannot", async () => {
    const gone = await startStub();
    await gone.close();
    const seen = async (settings = {}) => (await open(settings)).page.locator("#cluster:not(:empty)").innerText();
    expect(await seen()).toMatch(/Engine\s+elasticsearch@8.19.4\s+Bucket limit\s+65,536/);
    expect(await seen({ upstream: { urls: [gone.url] } })).toMatch(/Nothing listens.*The engine is unknown/s);
  });

  async function open(settings: object = {}, options: BrowserContextOptions = {}) {
    const stub = await startStub();
    const defaults = { measure: { enabled: false } };
    const guard = await startGuard({ upstream: { urls: [stub.url] }, defaults, ...settings });
    const page = await browser.newPage(options);
    const faults: string[] = [];
    page.on("pageerror", ({ message }) => faults.push(message));
    page.on("request", (request) => request.url().startsWith(`${guard.adminUrl}/`) || faults.push(request.url()));
    page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
    onTestFinished(async () => {
      await page.close();
      await guard.close();
      await stub.close();
    });
    await page.goto(guard.adminUrl);

    async function explain(search: string): Promise<void> {
      const stale = await page.waitForSelector("#report > *");
      await page.getByLabel("Search to explain").fill(search);
      await page.keyboard.press("Control+Enter");
      await stale.waitForElementState("hidden");
    }
    const texts = async (selector: string): Promise<string[]> => {
      await page.locator(selector).first().waitFor();
      return (await page.locator(selector).allTextContents()).map((text) => text.replace(/\s+/g, " "));
    };
    return { guard, page, faults, explain, texts };
  }

  it("opens on an example, with its tree, culprit and diff, and fits a phone", async () => {
    const { page, faults, texts } = await open({}, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
    expect(await texts(".verdict h2")).toEqual(["Rewrite Capped to fit the budget"]);
    expect(await texts(".tree .name")).toEqual(["per_host", "per_minute", "latency", "per_status"]);
    expect(await texts(".culprit .name")).toEqual(["per_minute"]);
    expect(await texts(".culprit .share")).toEqual(["7.7×"]);
    expect(await texts(".surplus .count")).toEqual(["≤ 500,000"]);
    expect(await texts("del")).toEqual(['- "fixed_interval": "1m"']);
    expect(await texts(".empty strong")).toEqual(["Nothing rewritten or rejected in the last hour"]);
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(360);
    expect(faults).toEqual([]);
  });

  it("shows a caller's markup as text, and new decisions by itself", async () => {
    const { guard, page, faults, explain, texts } = await open();
    await page.locator(".empty").waitFor();
    await guard.request("POST", `/${encodeURIComponent(markup("index"))}/_search`, heavy(markup("name")), {
      authorization: `Basic ${btoa(`${markup("user")}:secret`)}`,
      "x-opaque-id": markup("id"),
    });
    await page.getByLabel("Index").fill(markup("index"));
    await explain(JSON.stringify(heavy(markup("name"))));

    const [verdict] = await texts(".verdict");
    for (const label of ["name", "index"]) expect(verdict).toContain(markup(label));
    const [decision] = await texts(".decision");
    for (const label of ["name", "index", "user", "id"]) expect(decision).toContain(markup(label));
    expect(await page.locator("img").count()).toBe(0);
    expect(faults).toEqual([]);
  });

  it("shows each item of an _msearch, with a line-by-line diff that rounds no integer", async () => {
    const { faults, explain, texts } = await open();
    const capped = '{"aggs":{"a":{"terms":{"field":"id","missing":9223372036854775807,"size":900000}}}}';
    await explain(`{"index":"a"}\n{"size":1}\n{"index":"b"}\n${capped}\n`);
    expect(await texts(".verdict h2 .badge")).toEqual(["Pass", "Rewrite"]);
    expect(await texts("del")).toEqual(['- "size": 900000']);
    expect((await texts(".diff"))[0]).toContain('"missing": 9223372036854775807,');
    expect(faults).toEqual([]);
  });

  it("gives the reason for a rejection, and the place of a mistake", async () => {
    const { explain, texts } = await open({ defaults: { buckets: { onExcess: "reject" } } });
    expect((await texts(".reason dd"))[0]).toContain("[bucketguard:too-many-buckets] per_host > per_minute");
    await explain('{\n"size": }');
    expect((await texts("#report .problem"))[0]).toContain("not valid JSON: value expected at line 2");
  });

  it("shows a search that is split, and who waits, with the lines that block them", async () => {
    const silent = await startStub({ handle() {} });
    onTestFinished(silent.close);
    const defaults = { measure: { enabled: false }, buckets: { onExcess: "split" } };
    const { guard, faults, texts } = await open({
      upstream: { urls: [silent.url] },
      defaults,
      admission: { heavy: 1 },
    });
    const [leaving, headers] = [new AbortController(), { authorization: `Basic ${btoa(`${markup("user")}:secret`)}` }];
    onTestFinished(() => leaving.abort());
    const body = JSON.stringify({ aggs: { a: { terms: { field: "host", size: 20_000 } } } });
    for (const _ of [1, 2])
      fetch(`${guard.url}/_search`, { method: "POST", headers, body, signal: leaving.signal }).catch(() => {});

    expect((await texts(".verdict h2"))[0]).toMatch(/Answered whole, in about \d+ pieces/);
    expect((await texts(".split dd"))[0]).toContain("per_host: its terms");
    await vi.waitFor(async () => expect((await texts("#heavy li"))[0]).toContain("1 running, 1 waiting"), 10_000);
    expect((await texts("#heavy strong"))[0]).toContain(markup("user"));
    expect((await texts(".block-lines"))[0]).toMatch(/^block: - fingerprint: "[\da-f]{12}" reason:/);
    expect(faults).toEqual([]);
  });

  it("asks for the token, and takes only the right one", async () => {
    const { page, texts } = await open({ admin: { token: "sésame" } });
    await page.getByLabel("Admin token").fill("wrong");
    await page.keyboard.press("Enter");
    await page.getByText("That is not this guard's admin.token.").waitFor();
    await page.getByLabel("Admin token").fill("sésame");
    await page.keyboard.press("Enter");
    expect(await texts(".culprit .name")).toEqual(["per_minute"]);
    expect(await texts(".empty")).toHaveLength(1);
  });
});
