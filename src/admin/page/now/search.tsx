import type { LiveSearch } from "../../../oversight/views.ts";
import { useActions } from "../actions.tsx";
import { SearchFacts } from "../search-facts.tsx";
import { counted, describeSpan } from "../words.ts";

export const WAITS: Record<NonNullable<LiveSearch["waitReason"]>, string> = {
  report: "for the cluster to report its load",
  threads: "for a free search thread",
  limit: "for a turn among the heavy searches",
  nodeHeap: "for heap that other searches hold",
  guardMemory: "for the guard's memory, which other replies hold",
  ownMemory: "for this user's other searches to free memory",
};

const STATES: Record<LiveSearch["state"], string> = {
  judging: "Measuring",
  waiting: "Waiting",
  running: "Running",
  replying: "Replying",
  done: "Done",
};

export function SearchRow({ search }: { search: LiveSearch }) {
  const { state, ageMs, threads, waitReason } = search;
  const actions = useActions();
  return (
    <li class="search">
      <p class="state">
        <span class={threads > 0 ? "badge accent" : "badge plain"}>{STATES[state]}</span>{" "}
        <span>{describeSpan(ageMs)}</span>
      </p>
      <div>
        <SearchFacts search={search} />
        {threads > 0 && <p class="muted">It holds {counted(threads, "thread")}.</p>}
        {state === "waiting" && waitReason && <p class="muted">It waits {WAITS[waitReason]}.</p>}
      </div>
      <button type="button" class="quiet" onClick={() => actions.cancel(search)}>
        Cancel…
      </button>
    </li>
  );
}
