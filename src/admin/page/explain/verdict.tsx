import { describeHeap } from "../../../explain/heap-text.ts";
import { printable } from "../../../explain/printable.ts";
import type { Count, Report, SearchReport } from "../../../explain/report.ts";
import { worstOutcomeOf } from "../../../explain/worst-outcome.ts";
import type { Action } from "../../../search/policy.ts";
import type { Search } from "../../../search/search.ts";
import { formatBytes, formatCount } from "../../../search/units.ts";
import { numberOf } from "./amounts.ts";
import { Diff } from "./diff.tsx";
import { Tree } from "./tree.tsx";

const NOT_MEASURED =
  "This page reads no data, so these are upper bounds from the search alone. " +
  "The guard itself changes a search only once a measurement or the engine proves it over budget. " +
  "Policies that match a user apply only if the paste names one.";

const TONES: Record<Action, string> = {
  pass: "good",
  rewrite: "warn",
  reject: "bad",
  "would-rewrite": "warn would",
  "would-reject": "bad would",
};

/** `sent` holds the searches that the report is on, in its order. */
export const Verdicts = ({ report: { engine, searches }, sent }: { report: Report; sent: Search[] }) => (
  <>
    {searches.map((search, at) => {
      const position = searches.length > 1 ? [`Search ${at + 1} of ${searches.length}`] : [];
      const scope = [...position, search.targets.join(", ") || "all indices", `policy ${search.policy.name}`, engine];
      return <Verdict key={scope[0]} search={search} sent={sent[at]} scope={scope.join(" · ")} />;
    })}
    <p class="muted">{NOT_MEASURED}</p>
  </>
);

/** The guard forwards such a search, but a green Pass would promise an answer. */
const isInvalid = ({ warnings }: SearchReport): boolean =>
  warnings.some((warning) => warning.startsWith("The engine will refuse"));

export function headlineOf(search: SearchReport): [label: string, headline: string] {
  const { action, undecided, policy, pieces } = search;
  const worst = worstOutcomeOf(search);
  const isRejected = worst === "rejected";
  if (isInvalid(search)) return ["Invalid", "The engine will refuse it"];
  if (policy.mode === "off") return ["Pass", "Not inspected: the policy is off"];
  if (action === "pass") return ["Pass", "Forwarded as it is"];
  if (undecided && worst) {
    const when = policy.mode === "observe" ? "Once the policy is enforced, and only" : "Only";
    return [`May be ${worst}`, `${when} if the data proves it too large`];
  }
  if (policy.mode === "observe") {
    return [isRejected ? "Would reject" : "Would rewrite", "Forwarded as it is: the policy only observes"];
  }
  if (isRejected) return ["Reject", "Never reaches the cluster"];
  if (pieces) return ["Split", `Answered whole, in about ${formatCount(pieces)} pieces`];
  return ["Rewrite", worst === "capped" ? "Capped to fit the budget" : "Edited, then forwarded"];
}

const notesOf = ({ error, changes, heap, heavy, warnings, advice }: SearchReport): string[][] => [
  ...(error ? [["Reason", error.reason]] : []),
  ...changes.map(({ rule, description }) =>
    rule === "split" ? ["Split", description] : ["Edit", `${description} (${rule})`],
  ),
  ...(heap ? [["Heap", describeHeap(heap)]] : []),
  ...(heavy ? [["Heavy", "It takes turns with other heavy searches."]] : []),
  ...warnings.map((warning) => ["Warning", warning]),
  ...advice.map((line) => ["Advice", line]),
];

function Verdict({ search, sent, scope }: { search: SearchReport; sent: Search | undefined; scope: string }) {
  const { action, aggregations, changes, rewritten } = search;
  const [label, headline] = headlineOf(search);
  return (
    <section class="card verdict">
      <div class="card-head">
        <h2>
          <span class={`badge ${isInvalid(search) ? "bad" : TONES[action]}`}>{label}</span> {headline}
        </h2>
        <p class="muted">{printable(scope)}</p>
      </div>
      <dl class="pairs notes">
        {notesOf(search).map(([kind = "", text = ""]) => (
          <div key={text} class={kind.toLowerCase()}>
            <dt>{kind}</dt>
            <dd>{printable(text)}</dd>
          </div>
        ))}
      </dl>
      {aggregations.length > 0 && <Budgets search={search} />}
      {aggregations.length > 0 ? <Tree search={search} /> : <p class="muted">It has no aggregations.</p>}
      {rewritten && sent && changes.some(({ rule }) => rule !== "split") && <Diff sent={sent} rewritten={rewritten} />}
    </section>
  );
}

function Budgets({ search: { estimate, policy, rewritten } }: { search: SearchReport }) {
  function budget(label: string, key: keyof typeof estimate, limit: number, format: (value: number) => string) {
    const amount = (count: Count) => (
      <strong class={numberOf(count) > limit ? "over" : ""}>{format(numberOf(count))}</strong>
    );
    const before = estimate[key].atMost;
    const after = rewritten?.estimate[key].atMost ?? before;
    return (
      <div>
        <dt class="muted">{label}</dt>
        <dd>
          {amount(before)}
          {after !== before && <> → {amount(after)}</>}
        </dd>
        <dd class="muted">limit {format(limit)}</dd>
      </div>
    );
  }
  return (
    <dl class="budgets">
      {budget("Buckets", "buckets", policy.maxBuckets, formatCount)}
      {budget("Buckets on a shard", "bucketsPerShard", policy.maxBucketsPerShard, formatCount)}
      {budget("Memory on a shard", "memory", policy.maxMemory, formatBytes)}
    </dl>
  );
}
