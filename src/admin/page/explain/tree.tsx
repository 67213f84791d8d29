import { printable } from "../../../explain/printable.ts";
import type { AggregationReport, SearchReport } from "../../../explain/report.ts";
import { sumOf } from "../../../search/lists.ts";
import { describeRange, describeShare, numberOf } from "./amounts.ts";

const bucketsIn = (nodes: AggregationReport[]): number =>
  sumOf(nodes, ({ buckets, children }) => numberOf(buckets.atMost) + bucketsIn(children));

export function Tree({ search: { aggregations, culprit, estimate, policy } }: { search: SearchReport }) {
  // A row for this makes the rows add up to the estimate.
  const surplus = numberOf(estimate.buckets.atMost) - bucketsIn(aggregations);
  return (
    <div class="tree">
      <div class="node legend">
        <h3>Aggregations</h3>
        <span class="count">Buckets</span>
        <span class="share">Share of the budget</span>
      </div>
      <Level nodes={aggregations} culprit={culprit} budget={policy.maxBuckets} />
      {Number.isSafeInteger(surplus) && surplus > 0 && (
        <div class="node surplus">
          <span class="muted">Counted by the engine, but not in the response</span>
          <span class="count">{describeRange({ atLeast: 0, atMost: surplus })}</span>
          <Share share={surplus / policy.maxBuckets} />
        </div>
      )}
    </div>
  );
}

const Level = ({ nodes, culprit, budget }: { nodes: AggregationReport[]; culprit: string[]; budget: number }) => (
  <ul>
    {nodes.map(({ name, type, detail, buckets, children }) => {
      const isOnPath = name === culprit[0];
      const isCulprit = isOnPath && culprit.length === 1;
      return (
        <li key={name}>
          <div class={isCulprit ? "node culprit" : "node"}>
            <span class="label">
              <code class="name">{printable(name)}</code>
              {isCulprit && <span class="badge bad">Culprit</span>}
              <span class="muted">{printable(detail ? `${type} · ${detail}` : type)}</span>
            </span>
            {buckets.atMost !== 0 && <span class="count">{describeRange(buckets)}</span>}
            {buckets.atMost !== 0 && <Share share={numberOf(buckets.atMost) / budget} />}
          </div>
          {children.length > 0 && <Level nodes={children} culprit={isOnPath ? culprit.slice(1) : []} budget={budget} />}
        </li>
      );
    })}
  </ul>
);

const Share = ({ share }: { share: number }) => (
  <span class={share > 1 ? "share over" : "share"}>
    <span class="bar">
      <span class="fill" style={{ width: `${Math.min(share, 1) * 100}%` }} />
    </span>
    <span>{describeShare(share)}</span>
  </span>
);
