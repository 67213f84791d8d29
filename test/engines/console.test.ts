import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { startIncident } from "../../demo/incident.ts";
import { loadEvents } from "../../engines/events.ts";
import { startReplicas } from "../../engines/guard.ts";
import { requestOk } from "../../engines/http.ts";
import { card, launchChromium, openPage } from "../admin/browser.ts";
import { ADMIN, onSecured } from "../support/secured-engines.ts";
import { uniqueName } from "../support/shared-engines.ts";

const EVENTS = 20_000;
const LONGEST_FLOOD_MS = 45_000;
const COUNT_CLICKS = 'window.clicks = 0; addEventListener("click", () => window.clicks++, true)';

onSecured(["elasticsearch-8.19"], (engine) => {
  const index = uniqueName("incident");
  beforeAll(() => loadEvents(engine.admin, { index, count: EVENTS, end: Date.now() }));
  afterAll(() => requestOk(engine.admin, "DELETE", `/${index}`));

  async function searchesOnEngine(): Promise<unknown[]> {
    const path = "/_tasks?actions=indices:data/read/search&group_by=none&detailed";
    const { tasks } = await requestOk(engine.admin, "GET", path);
    return tasks.filter(
      ({ description, cancelled }) => !cancelled && description.includes(index) && description.includes('"bands"'),
    );
  }

  test("an operator stops the culprit in three clicks at most, from a replica that it never touched", async () => {
    const reader = () => engine.createReader(index);
    const [notebook, dashboard, report] = [await reader(), await reader(), await reader()];
    const [flooded, other] = await startReplicas({ upstream: { urls: [engine.url], ca: engine.caFile, auth: ADMIN } });
    for (const guard of [flooded, other]) onTestFinished(guard.close);
    const browser = await launchChromium();
    onTestFinished(() => browser.close());

    const over = new AbortController();
    const timer = setTimeout(() => over.abort(), LONGEST_FLOOD_MS);
    const senders = {
      notebook: { url: flooded.url, headers: notebook.headers },
      dashboard: { url: other.url, headers: dashboard.headers },
      report: { url: other.url, headers: report.headers },
    };
    const { answers, ended } = startIncident({ index, events: EVENTS }, senders, over.signal);
    onTestFinished(async () => {
      clearTimeout(timer);
      over.abort();
      await ended;
    });

    await vi.waitFor(async () => expect(await searchesOnEngine()).not.toEqual([]), 20_000);

    const { page, shows, press, faults } = await openPage(browser, other.adminUrl);
    await page.evaluate(COUNT_CLICKS);
    const culprit = notebook.auth.username;
    await shows(".pulse", "2 replicas");
    await shows(".tiers", "Full");
    await shows(`${card("Holding the room")} .user`, new RegExp(`^${culprit} Holds .* waiting .* filters.* ${index}`));

    await press(`Block ${culprit}…`);
    await shows(".reach", `It hits 1 user: ${culprit}`);
    await press("Block");
    await shows(".receipt", `Blocked user ${culprit}`);
    expect(await page.evaluate("window.clicks")).toBeLessThanOrEqual(3);

    await vi.waitFor(async () => expect(await searchesOnEngine()).toEqual([]), 5000);
    const [before, reports] = [answers.notebook.length, answers.report.length];
    await vi.waitFor(() => expect(answers.report.length).toBeGreaterThan(reports + 1), 20_000);
    const refusals = new Set(answers.notebook.slice(before).map(({ reason }) => reason));
    expect([...refusals]).toEqual([expect.stringMatching(/blocked until .*: These searches overload the cluster/)]);
    expect(answers.dashboard.length).toBeGreaterThan(0);
    expect([...answers.dashboard, ...answers.report].filter(({ reason }) => reason)).toEqual([]);
    expect(faults).toEqual([]);
  }, 60_000);
});
