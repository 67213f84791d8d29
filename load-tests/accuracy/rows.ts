import { isChanged, isMemoryRisk, isOver, type Kind, type Outcome } from "./outcome.ts";

export interface Row {
  label: string;
  /** The searches that it looks at. */
  among: Kind[];
  counts(outcome: Outcome): boolean;
  /** The guard's `defaults`. Rows with equal ones share a guard, and its replies. */
  defaults?: object;
  /** A `fault` fails the run, and what is `listed` is always printed. */
  role?: "fault" | "listed";
}

export const ROWS: Row[] = [
  {
    label: "Guarded, and failed on the limit or over budget",
    among: ["within", "over", "malformed"],
    counts: ({ guarded }) => isOver(guarded),
    role: "fault",
  },
  {
    label: "Within the budget, no memory risk, and another answer",
    among: ["within"],
    counts: (outcome) => isChanged(outcome) && !isMemoryRisk(outcome),
    role: "fault",
  },
  {
    // Over the limit, another answer is what the guard is for.
    label: "A memory risk, and another answer",
    among: ["within", "malformed"],
    counts: (outcome) => isChanged(outcome) && isMemoryRisk(outcome),
    role: "listed",
  },
  { label: "Malformed, and not the engine's own error", among: ["malformed"], counts: isChanged, role: "fault" },
  {
    label: "Over the limit, and capped to an answer",
    among: ["over"],
    counts: ({ guarded }) => guarded.status === 200 && !isOver(guarded),
  },
];
