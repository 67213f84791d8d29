import { execFileSync } from "node:child_process";
import { text } from "node:stream/consumers";
import type { Browser, BrowserContextOptions } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { send, startGuard } from "../../engines/guard.ts";
import { modelIndex, startModel } from "../../engines/model.ts";
import { startStub } from "../../engines/stub.ts";
import { spawnGuard } from "../support/guard-process.ts";
import { every, lastDays, nest, terms } from "../support/searches.ts";
import { card, chromiumPath, launchChromium, NO_CHROMIUM, openPage } from "./browser.ts";

const isSkipped = !chromiumPath && !process.env.CI;
if (isSkipped) console.warn(NO_CHROMIUM);

const PHONE = { viewport: { width: 360, height: 740 }, colorScheme: "dark" } as const;
const UNMEASURED = { measure: { enabled: false } };
const [HOLDERS, OTHERS] = [card("Holding the room"), card("Waiting or passing through")];
const SLOW_INDEX = modelIndex(2, 25_000);

const markup = (label: string): string => `<img src=${label} onerror=alert(1)>`;
const as = (user: string) => ({ authorization: `Basic ${btoa(`${user}:secret`)}` });
const heavy = (field = "host") => ({ size: 0, aggs: nest(terms(field, 20_000)) });
const tooLarge = (name = "a") => ({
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

  async function open(hash = "", settings: object = {}, options: BrowserContextOptions = {}) {
    const stub = await startStub();
    onTestFinished(stub.close);
    const guard = await startGuard({ upstream: { urls: [stub.url] }, defaults: UNMEASURED, ...settings });
    onTestFinished(guard.close);
    const opened = await openPage(browser, `${guard.adminUrl}/${hash}`, options);
    const { page } = opened;

    async function explain(search: string | object, from = "Search to explain"): Promise<void> {
      const stale = await page.waitForSelector(".report > *");
      await page.getByLabel("Search to explain").fill(typeof search === "string" ? search : JSON.stringify(search));
      await page.getByLabel(from).press("Control+Enter");
      await stale.waitForElementState("hidden");
    }
    const expectToFit = async () => expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(360);
    return { ...opened, stub, guard, explain, expectToFit };
  }

  /** The cluster has room for one search of `SLOW_INDEX`. */
  async function openOnModel(settings: object = {}, options: BrowserContextOptions = {}) {
    const model = await startModel({ nodes: 1, threads: 4 });
    onTestFinished(model.close);
    const opened = await open("", { upstream: { urls: [model.url] }, ...settings }, options);
    const leaving = new AbortController();
    onTestFinished(() => leaving.abort());
    const search = (headers: object, body: object = heavy(), index = SLOW_INDEX): Promise<string> =>
      send(opened.guard.url, "POST", `/${encodeURIComponent(index)}/_search`, body, headers, leaving.signal).then(
        ({ body }) => body.error?.reason ?? "answered",
        () => "left",
      );
    return { ...opened, search };
  }

  describe("now", () => {
    it("puts the holder first with what it does, and offers no block on one who only waits", async () => {
      const { page, search, shows, texts, faults } = await openOnModel();
      await shows(card("Cluster"), /Engine elasticsearch@8.19.4 Bucket limit 65,536/);
      void search(as("holder"));
      await shows(HOLDERS, "Holds 2 threads");
      for (const _ of [1, 2, 3]) void search(as("victim"), heavy("rack"));
      await shows(OTHERS, "3 waiting for a free search thread");

      expect(await texts(".user h3")).toEqual(["holder", "victim"]);
      await shows(`${HOLDERS} .search`, new RegExp(`Running .* terms of host Index ${SLOW_INDEX}`));
      await shows(".tiers", /Full .* Held by holder Waiting victim/);
      expect(await page.locator(OTHERS).getByRole("button", { name: "Block" }).count()).toBe(0);
      expect(faults).toEqual([]);
    });

    it("stays live while text is selected, and keeps the selection", async () => {
      const { page, search, shows } = await openOnModel();
      void search(as("holder"));
      await page.locator(".summary").click({ clickCount: 3 });
      void search(as("victim"));
      await shows(OTHERS, "victim");
      expect(await page.evaluate("getSelection().toString().trim()")).toBe("terms of host");
    });

    it("cancels one search, and says so if it has ended meanwhile", async () => {
      const { guard, search, shows, press } = await openOnModel();
      const first = search(as("holder"));
      await press("Cancel…");
      await press("Cancel search");
      expect(await first).toContain("An operator has cancelled this search.");

      await shows(HOLDERS, "Nobody holds the room");
      void search(as("holder"));
      await press("Cancel…");
      const [{ id }] = (await send(guard.adminUrl, "GET", "/searches")).body.searches;
      await send(guard.adminUrl, "DELETE", `/searches/${id}`);
      await press("Cancel search");
      await shows("dialog .problem", "It may have ended.");
    });
  });

  describe("blocks", () => {
    it("stops a user for an hour by keyboard alone, and undoes it", async () => {
      const { page, guard, search, shows, press, faults } = await openOnModel();
      const running = search(as("holder"));
      await page.getByRole("button", { name: "Block holder…" }).press("Enter");
      await shows(".reach", "It hits 1 user: holder It cancels 1 search now running.");
      await page.keyboard.press("Enter");
      expect(await running).toMatch(/of the user holder are blocked until .*: These searches overload the cluster/);
      await shows(card("Blocks"), /user holder These searches .* Until/i);
      const [{ until }] = (await send(guard.adminUrl, "GET", "/blocks")).body.blocks;
      expect((until - Date.now()) / 3_600_000).toBeCloseTo(1, 1);

      await press("Undo");
      await shows(card("Blocks"), "Nothing is blocked.");
      expect(await search(as("holder"), {}, modelIndex(1, 0))).toBe("answered");
      expect(faults).toEqual([]);
    });

    it("says whom each kind of block will hit, and makes the one that was chosen", async () => {
      const teams = [{ name: "data", match: { user: ["holder", "mate"] } }];
      const { page, guard, search, shows, press } = await openOnModel({ teams });
      await search(as("mate"), heavy("rack"), modelIndex(1, 0));
      await search(as("stranger"), heavy(), modelIndex(1, 0));
      void search(as("holder"));
      await shows(`${HOLDERS} .user`, /^holder .* terms of host/);
      await press("Block holder…");
      const choose = (name: string) => page.getByRole("radio", { name, exact: true }).check();
      await choose("Team");
      await shows(".reach", "It hits 2 users: holder, mate");
      await choose("Shape");
      await shows(".reach", "It hits 2 users: holder, stranger The shape: terms of host");
      await choose("User's shape");
      await choose("No end");
      await page.getByLabel("Also cancel").uncheck();
      await page.getByLabel("Reason").fill("Ask in the chat.");
      await shows(".reach", /It hits 1 user: holder .* It does not stop 1 search now running/);
      await press("Block");
      await shows(".receipt", /Blocked shape [\da-f]{12} of user holder/);
      const [{ id: _, fingerprint, ...block }] = (await send(guard.adminUrl, "GET", "/blocks")).body.blocks;
      expect(block).toEqual({ user: "holder", reason: "Ask in the chat.", cancel: false, source: "operator" });
    });

    it("shows the file's beside the others, and why a new one is refused", async () => {
      const { page, shows, press } = await open("", { block: [{ fingerprint: "2fa2c63585d3", reason: "Too wide." }] });
      await shows(".block", /2fa2c63585d3 of every user Too wide. Until it is removed From the file$/);
      await press("New block…");
      await page.getByRole("radio", { name: "Shape", exact: true }).check();
      await page.getByLabel("Fingerprint").fill("mistyped");
      await press("Block");
      await shows("dialog .problem", "fingerprint");
      await page.keyboard.press("Escape");
      await page.locator("dialog").waitFor({ state: "detached" });
    });
  });

  describe("usage and history", () => {
    it("charts and lists usage by each grouping, and exports it with the token", async () => {
      const { page, guard, shows, press, faults } = await open("#usage", { admin: { token: "sesame" } });
      const headers = { ...as("grafana"), "x-dashboard-uid": "fleet", "x-panel-id": "4" };
      for (const _ of [1, 2]) await guard.request("POST", "/logs/_search", { aggs: nest(terms("host")) }, headers);
      await page.getByLabel("Admin token").fill("sesame");
      await press("Unlock");
      await shows(".usage tbody tr", /^grafana 2 .* Passed 2/);
      await shows(".u-legend", "grafana");
      await page.getByRole("radio", { name: "Panel" }).check();
      await shows(".usage tbody tr", "dashboard fleet, panel 4 2");
      await page.getByRole("radio", { name: "Shape" }).check();
      await page.getByRole("radio", { name: "30 days" }).check();
      await page.reload();
      await shows(".usage tbody tr", /terms of host .* Sent by grafana/);

      const [download] = await Promise.all([page.waitForEvent("download"), press("Export CSV")]);
      expect(download.suggestedFilename()).toBe("usage-by-fingerprint-30d.csv");
      expect(await text(await download.createReadStream())).toMatch(/^name,.*"terms of host",2,/s);
      expect(faults.filter((fault) => !fault.includes("401"))).toEqual([]);
    });

    it("gives each user of one shape its own outcome, policy and reason", async () => {
      const policies = [{ name: "strict", match: { user: ["export"] }, buckets: { onExcess: "reject" } }];
      const { page, guard, shows, texts } = await open("#history", { policies });
      await shows(".empty", /None since \d+:\d+/);
      for (const user of ["script", "export"]) await guard.request("POST", "/logs/_search", tooLarge(), as(user));
      await shows(".past:has-text('export')", /too-many-buckets.* Rejected by policy strict/);
      await shows(".past:has-text('script')", /fixed_interval 1s -> .* Capped by policy default/);
      await page.getByRole("link", { name: "script" }).click();
      await vi.waitFor(async () => expect(await texts(".past h3")).toEqual(["script"]));
      await page.getByLabel("User").fill("nobody");
      await shows(".empty", "None of nobody since");
    });

    it("says in observe mode who would be affected, and tells a split from a cap", async () => {
      const { guard, shows } = await open("#history", {
        defaults: { ...UNMEASURED, mode: "observe" },
        policies: [{ name: "whole", match: { user: ["report"] }, buckets: { onExcess: "split" } }],
      });
      const wide = { size: 0, query: lastDays(7), aggs: nest(terms("host", 20), every("1m")) };
      for (const user of ["script", "report"]) await guard.request("POST", "/logs/_search", wide, as(user));
      await guard.request("POST", "/logs/_search", {}, as("script"));
      await shows(".affected:has-text('script')", "Would cap 1 1 of 2 searches");
      await shows(".affected:has-text('report')", "Would split 1 1 of 1 search");
      await shows(".key", /Would split The answer would be exact.* Would cap The answer would be coarser/);
    });
  });

  describe("at the very top", () => {
    it("says that the guard is down, and dates the rows that it has", async () => {
      const stub = await startStub();
      onTestFinished(stub.close);
      const guard = await spawnGuard(stub.url, {});
      const { page, shows } = await openPage(browser, guard.adminUrl, PHONE);
      await shows(".pulse", "Live");
      guard.child.kill("SIGKILL");
      await shows(".alerts", new RegExp(`at ${new URL(guard.adminUrl).host} does not .* searches through it fail`));
      expect((await page.locator(".alerts").boundingBox())?.y).toBe(0);
      await shows(".pulse", "Not live");
      await shows(".outdated", /^Not current: this is how it stood at \d/);
      expect(await page.locator(`.live:disabled ${HOLDERS}`).count()).toBe(1);
    });

    it("says which node is down, and whether searches fail", async () => {
      const [gone, other] = [await startStub(), await startStub()];
      onTestFinished(other.close);
      const { guard, shows } = await open("", { upstream: { urls: [gone.url, other.url] } });
      const searchTwice = () => Promise.all([1, 2].map(() => guard.request("POST", "/logs/_search", {})));
      await gone.close();
      await searchTwice();
      await shows(".alerts", new RegExp(`${gone.url}/? is down. Searches go to the other nodes.`));
      await other.close();
      await searchTwice();
      await shows(".alerts", new RegExp(`${other.url}/? is down. Searches fail.`));
    });

    it("says what the guard cannot see of the cluster", async () => {
      const gone = await startStub();
      await gone.close();
      await (await open("", { upstream: { urls: [gone.url] } })).shows(".alerts", /Nothing listens.*engine is unknown/);
    });

    it("says that the file was refused", async () => {
      const stub = await startStub();
      onTestFinished(stub.close);
      const guard = await spawnGuard(stub.url, {});
      const { shows } = await openPage(browser, guard.adminUrl);
      guard.configure({ block: "mistyped" });
      await shows(".alerts", "The configuration file is refused");
    });
  });

  describe("explain", () => {
    it("opens on an example, with its tree, culprit and diff, and fits a phone", async () => {
      const { page, faults, texts, expectToFit } = await open("#explain", {}, PHONE);
      expect(await texts(".verdict h2")).toEqual(["Rewrite Capped to fit the budget"]);
      expect(await texts(".tree .name")).toEqual(["per_host", "per_minute", "latency", "per_status"]);
      expect(await texts(".culprit .name")).toEqual(["per_minute"]);
      expect(await texts(".culprit .share")).toEqual(["7.7×"]);
      expect(await texts(".surplus .count")).toEqual(["≤ 500,000"]);
      expect(await texts("del")).toEqual(['- "fixed_interval": "1m"']);
      await expectToFit();
      const [label, menu] = [await page.getByText("Sent by").boundingBox(), await page.locator("select").boundingBox()];
      expect(Math.abs(label.y - menu.y)).toBeLessThan(menu.height / 2);
      expect(faults).toEqual([]);
    });

    it.for([
      ["cap", "May be capped"],
      ["reject", "May be rejected"],
      ["split", "May be split"],
    ])("names an undecided search by its worst case, under onExcess: %s", async ([onExcess, label]) => {
      const { texts } = await open("#explain", { defaults: { buckets: { onExcess } } });
      expect(await texts(".verdict h2 .badge")).toEqual([label]);
    });

    it("shows each item of an _msearch, with a diff that rounds no integer, and keeps it across views", async () => {
      const { faults, explain, texts, goTo } = await open("#explain");
      const capped = '{"aggs":{"a":{"terms":{"field":"id","missing":9223372036854775807,"size":900000}}}}';
      await explain(`{"index":"a"}\n{"size":1}\n{"index":"b"}\n${capped}\n`, "Sent by");
      await goTo("Now");
      await goTo("Explain");
      expect(await texts(".verdict h2 .badge")).toEqual(["Pass", "Rewrite"]);
      expect(await texts("del")).toEqual(['- "size": 900000']);
      expect((await texts(".diff"))[0]).toContain('"missing": 9223372036854775807,');
      expect(faults).toEqual([]);
    });

    it("gives the reason for a rejection, the place of a mistake, and no Pass for a wrong interval", async () => {
      const { explain, shows } = await open("#explain", { defaults: { buckets: { onExcess: "reject" } } });
      await shows(".reason dd", "[bucketguard:too-many-buckets] per_host > per_minute");
      await explain('{\n"size": }', "Index");
      await shows(".report .problem", "not valid JSON: value expected at line 2");
      await explain({ query: lastDays(7), aggs: nest(every("1w")) });
      await shows(".verdict", /^Invalid The engine will refuse it/);
    });
  });

  it("shows a caller's markup as text in every view, each of which fits a phone", async () => {
    const opened = await openOnModel({}, PHONE);
    const { page, search, shows, press, goTo, explain, expectToFit, faults } = opened;
    const headers = { ...as(markup("user")), "x-grafana-user": markup("viewer"), "x-panel-id": markup("panel") };
    async function expectAsText(selector: string, ...labels: string[]): Promise<void> {
      for (const label of labels) await shows(selector, markup(label));
      expect(await page.locator("img").count()).toBe(0);
      await expectToFit();
    }
    await search(headers, tooLarge(markup("name")), `${markup("index")}-1-0-0`);
    void search(headers, heavy(markup("field")), `${markup("index")}-2-25000-0`);
    await expectAsText(HOLDERS, "user", "viewer", "panel", "index", "field");
    await press(`Block ${markup("user")}…`);
    await page.getByLabel("Reason").fill(markup("reason"));
    await expectAsText("dialog", "user");
    await press("Block");
    await expectAsText(".block", "user", "reason");
    await goTo("History");
    await expectAsText(card("Recent searches"), "user", "viewer", "panel", "index", "field", "name", "reason");
    await goTo("Usage");
    await expectAsText(".u-legend", "user");
    for (const [name, label] of Object.entries({ Team: "user", Panel: "panel", Shape: "field" })) {
      await page.getByRole("radio", { name }).check();
      await expectAsText(".usage", label);
    }
    await goTo("Explain");
    await page.getByLabel("Index").fill(markup("index"));
    await explain(tooLarge(markup("name")));
    await expectAsText(".verdict", "name", "index");
    expect(faults).toEqual([]);
  });

  it("asks for the token, and takes only the right one", async () => {
    const { page, shows } = await open("", { admin: { token: "sésame" } });
    await page.getByLabel("Admin token").fill("wrong");
    await page.keyboard.press("Enter");
    await page.getByText("That is not this guard's admin.token.").waitFor();
    await page.getByLabel("Admin token").fill("sésame");
    await page.keyboard.press("Enter");
    await shows(card("Cluster"), "elasticsearch@8.19.4");
  });
});
