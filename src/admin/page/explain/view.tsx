import { useEffect, useRef, useState } from "preact/hooks";
import type { Report } from "../../../explain/report.ts";
import { readSearches } from "../../../explain/request.ts";
import type { Search } from "../../../search/search.ts";
import { requestReport } from "../api.ts";
import { Problem } from "../parts.tsx";
import { asError } from "../polling.ts";
import { headlineOf, Verdicts } from "./verdict.tsx";

const CALLERS = { program: "A program", kibana: "A Kibana panel", grafana: "Grafana", alert: "An alert rule" };

const EXAMPLE = `GET /logs-*/_search
{
  "size": 0,
  "query": { "range": { "@timestamp": { "gte": "now-7d", "lte": "now" } } },
  "aggs": {
    "per_host": {
      "terms": { "field": "host.name", "size": 50 },
      "aggs": {
        "per_minute": {
          "date_histogram": { "field": "@timestamp", "fixed_interval": "1m" },
          "aggs": { "latency": { "avg": { "field": "event.duration" } } } } } },
    "per_status": { "terms": { "field": "http.response.status_code", "size": 20 } } }
}`;

interface Answer {
  question: number;
  report?: Report;
  sent?: Search[];
  error?: Error;
}

/** This stays in the document while another view shows, so that a pasted search is not lost. */
export function ExplainView({ isShown }: { isShown: boolean }) {
  const form = useRef<HTMLFormElement>(null);
  const latest = useRef(0);
  const [answer, setAnswer] = useState<Answer>();

  async function explain(): Promise<void> {
    const question = ++latest.current;
    const fields = new FormData(form.current ?? undefined);
    const [search, index] = [String(fields.get("search")), String(fields.get("index")).trim()];
    const found = await requestReport(search, index, String(fields.get("as")))
      .then((report) => ({ report, sent: readSearches(search, index || undefined) }))
      .catch((thrown) => ({ error: asError(thrown) }));
    if (question === latest.current) setAnswer({ question, ...found });
  }
  function submit(event: Event): void {
    event.preventDefault();
    void explain();
  }
  useEffect(() => {
    if (isShown && !answer?.report) void explain();
  }, [isShown]);

  return (
    <div class="explain" hidden={!isShown}>
      <form
        ref={form}
        class="card"
        onSubmit={submit}
        onKeyDown={(event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit(event)}
      >
        <div class="card-head">
          <h2>
            <label for="search">Search to explain</label>
          </h2>
          <p id="search-hint" class="muted">
            A body, an <code>_msearch</code>, a curl command, or a request from Kibana's console
          </p>
        </div>
        <textarea
          id="search"
          name="search"
          rows={18}
          wrap="off"
          spellcheck={false}
          autocapitalize="off"
          aria-describedby="search-hint"
          defaultValue={EXAMPLE}
        />
        <div class="row">
          <label class="beside">
            Index
            <input name="index" placeholder="Optional" spellcheck={false} autocapitalize="off" />
          </label>
          <span class="beside">
            <label for="caller">Sent by</label>
            <select id="caller" name="as" onChange={explain}>
              {Object.entries(CALLERS).map(([value, label]) => (
                <option key={value} value={value}>
                  {label}
                </option>
              ))}
            </select>
          </span>
          <button type="submit" class="primary last" title="Ctrl+Enter" aria-keyshortcuts="Control+Enter Meta+Enter">
            Explain
          </button>
        </div>
      </form>
      <p class="unseen" role="status">
        {answer?.report?.searches.map((search) => headlineOf(search).join(": ")).join(". ")}
      </p>
      <div key={answer?.question} class="stack report">
        <Problem error={answer?.error} />
        {answer?.report && <Verdicts report={answer.report} sent={answer.sent ?? []} />}
      </div>
    </div>
  );
}
