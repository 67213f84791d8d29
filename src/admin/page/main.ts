import { readSearches } from "../../explain/request.ts";
import { keepToken, NeedsToken, requestCluster, requestDecisions, requestOverview, requestReport } from "./api.ts";
import { ACTION_LABELS } from "./badge.ts";
import { drawCluster } from "./cluster.ts";
import { byId, element } from "./dom.ts";
import { drawOverview } from "./heavy.ts";
import { drawRecent } from "./recent.ts";
import { drawReport } from "./verdict.ts";

const REFRESH_MS = 3000;

const unlockForm = byId("unlock", HTMLFormElement);
const tokenField = byId("token", HTMLInputElement);
const tokenHint = byId("token-hint", HTMLElement);
const explainForm = byId("explain", HTMLFormElement);
const searchField = byId("search", HTMLTextAreaElement);
const indexField = byId("index", HTMLInputElement);
const callerField = byId("caller", HTMLSelectElement);
const announcement = byId("announcement", HTMLElement);
const reportArea = byId("report", HTMLElement);
const clusterArea = byId("cluster", HTMLElement);
const recentArea = byId("recent", HTMLElement);
const heavyArea = byId("heavy", HTMLElement);
const recentProblem = byId("recent-problem", HTMLElement);

let latestQuestion = 0;
const shown = new Map<HTMLElement, string>();

async function explain(): Promise<void> {
  const question = ++latestQuestion;
  const search = searchField.value;
  const index = indexField.value.trim();
  try {
    const report = await requestReport(search, index, callerField.value);
    if (question !== latestQuestion) return;
    reportArea.replaceChildren(...drawReport(report, readSearches(search, index || undefined)));
    announcement.textContent = `Verdict: ${ACTION_LABELS[report.action]}`;
  } catch (error) {
    if (question !== latestQuestion) return;
    if (error instanceof NeedsToken) return askForToken(error);
    reportArea.replaceChildren(element("p", "card problem", messageOf(error)));
    announcement.textContent = messageOf(error);
  }
}

async function refresh(): Promise<void> {
  if (document.hidden || !unlockForm.hidden) return;
  try {
    redraw(recentArea, await requestDecisions(), (decisions) => [drawRecent(decisions)]);
    redraw(heavyArea, await requestOverview(), drawOverview);
    redraw(clusterArea, await requestCluster(), drawCluster);
    recentProblem.textContent = "";
  } catch (error) {
    if (error instanceof NeedsToken) askForToken(error);
    else recentProblem.textContent = messageOf(error);
  }
}

function redraw<Data>(area: HTMLElement, data: Data, draw: (data: Data) => Node[]): void {
  const received = JSON.stringify(data);
  // Drawing again would take away text that is being copied.
  if (received === shown.get(area) || isSelectingIn(area)) return;
  shown.set(area, received);
  area.replaceChildren(...draw(data));
}

async function keepRefreshing(): Promise<void> {
  await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}

function askForToken({ message }: NeedsToken): void {
  tokenHint.textContent = message;
  unlockForm.hidden = false;
  tokenField.focus();
}

const isSelectingIn = (area: HTMLElement, selection = getSelection()): boolean =>
  selection?.type === "Range" && area.contains(selection.anchorNode);

const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

unlockForm.addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(tokenField.value);
  unlockForm.reset();
  unlockForm.hidden = true;
  searchField.focus();
  void explain();
  void refresh();
});
explainForm.addEventListener("submit", (event) => {
  event.preventDefault();
  void explain();
});
callerField.addEventListener("change", () => void explain());

searchField.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
  if (key === "Enter" && (ctrlKey || metaKey)) explainForm.requestSubmit();
});

void explain();
void keepRefreshing();
