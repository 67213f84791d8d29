import type { Outcome, UsageRow } from "../../oversight/views.ts";
import { formatCount } from "../../search/units.ts";

export const OUTCOMES: Record<Outcome, { label: string; tone: string; meaning: string }> = {
  passed: { label: "Passed", tone: "plain", meaning: "The search was forwarded as it was." },
  rewritten: { label: "Rewritten", tone: "warn", meaning: "The search was edited by a rule." },
  split: { label: "Split", tone: "good", meaning: "The answer was exact, and joined from pieces." },
  capped: { label: "Capped", tone: "warn", meaning: "The answer was coarser or shorter." },
  rejected: { label: "Rejected", tone: "bad", meaning: "The caller got an error." },
  cancelled: { label: "Cancelled", tone: "bad", meaning: "The search was ended before its answer." },
  failed: { label: "Failed", tone: "bad", meaning: "The cluster did not answer it." },
  "would-rewrite": { label: "Would rewrite", tone: "warn would", meaning: "A rule would edit the search." },
  "would-split": { label: "Would split", tone: "good would", meaning: "The answer would be exact, from pieces." },
  "would-cap": { label: "Would cap", tone: "warn would", meaning: "The answer would be coarser or shorter." },
  "would-reject": { label: "Would reject", tone: "bad would", meaning: "The caller would get an error." },
};

const ALL = Object.keys(OUTCOMES) as Outcome[];
export const OBSERVED = ALL.filter((outcome) => outcome.startsWith("would-"));

export function OutcomeBadge({ outcome, times }: { outcome: Outcome; times?: number }) {
  const { label, tone, meaning } = OUTCOMES[outcome];
  return (
    <span class={`badge ${tone}`} title={meaning}>
      {times === undefined ? label : `${label} ${formatCount(times)}`}
    </span>
  );
}

export const OutcomeCounts = ({ counts, of = ALL }: { counts: UsageRow["outcomes"]; of?: Outcome[] }) => (
  <span class="badges">
    {of.map((outcome) => !!counts[outcome] && <OutcomeBadge key={outcome} outcome={outcome} times={counts[outcome]} />)}
  </span>
);
