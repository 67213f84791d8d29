import { useState } from "preact/hooks";
import { printable } from "../../../explain/printable.ts";
import type { Now } from "../../../oversight/views.ts";
import { SECOND } from "../../../search/units.ts";
import { type NewBlock, requestUsage, type Target } from "../api.ts";
import { Choice, Dialog } from "../parts.tsx";
import { usePolled } from "../polling.ts";
import { counted, describeNames, searchesOf } from "../words.ts";
import { describeTarget, reachOf } from "./target.ts";

const SCOPES = { user: "User", team: "Team", own: "User's shape", fingerprint: "Shape" };
type Scope = keyof typeof SCOPES;

const FIELDS: Record<Scope, (keyof Target)[]> = {
  user: ["user"],
  team: ["team"],
  own: ["user", "fingerprint"],
  fingerprint: ["fingerprint"],
};
const LABELS = { user: "User name", team: "Team name", fingerprint: "Fingerprint" };
const DURATIONS = { "15m": "15 min", "1h": "1 hour", "1d": "1 day", "7d": "7 days", lasting: "No end" };
const REASON = "These searches overload the cluster.";

interface Props {
  suggestion: Target;
  now: Now | undefined;
  onConfirm(block: NewBlock): Promise<void>;
  onClose(): void;
}

export function BlockDialog({ suggestion, now, onConfirm, onClose }: Props) {
  const first = (["user", "team", "fingerprint"] as const).find((field) => suggestion[field]);
  const [scope, setScope] = useState<Scope>(first ?? "user");
  const [names, setNames] = useState(suggestion);
  const [duration, setDuration] = useState<keyof typeof DURATIONS>("1h");
  const [reason, setReason] = useState(REASON);
  const [cancel, setCancel] = useState(true);
  const target: Target = Object.fromEntries(FIELDS[scope].map((field) => [field, names[field] ?? ""]));
  const isComplete = Object.values(target).every(Boolean);
  const block = { ...target, for: duration === "lasting" ? undefined : duration, reason: reason || undefined, cancel };
  function choose(next: Scope): void {
    // A young search is not listed yet, so the suggestion may have come without its shape.
    const heaviest = now?.searches.find(({ user }) => user === names.user);
    setNames({ ...names, fingerprint: names.fingerprint ?? heaviest?.fingerprint });
    setScope(next);
  }
  return (
    <Dialog
      title={isComplete ? `Block ${describeTarget(target)}` : "New block"}
      action="Block"
      onConfirm={() => onConfirm(block)}
      onClose={onClose}
    >
      <Choice label="What to block" options={SCOPES} value={scope} onChange={choose} />
      {FIELDS[scope].map((field) => (
        <label key={field} class="field">
          {LABELS[field]}
          <input
            required
            spellcheck={false}
            autocapitalize="off"
            value={target[field]}
            onInput={({ currentTarget }) => setNames({ ...names, [field]: currentTarget.value })}
          />
        </label>
      ))}
      <div class="field">
        For how long
        <Choice label="For how long" options={DURATIONS} value={duration} onChange={setDuration} />
      </div>
      <label class="field">
        Reason, which the caller reads
        <input value={reason} onInput={({ currentTarget }) => setReason(currentTarget.value)} />
      </label>
      <label class="row">
        <input type="checkbox" checked={cancel} onChange={() => setCancel(!cancel)} />
        Also cancel what is running
      </label>
      {isComplete && <Reach target={target} now={now} cancel={cancel} />}
    </Dialog>
  );
}

function Reach({ target, now, cancel }: { target: Target; now: Now | undefined; cancel: boolean }) {
  const by = target.fingerprint ? "fingerprint" : "user";
  const { data, error } = usePolled(() => requestUsage(by, "1h"), 5 * SECOND, by);
  const { users, mayBeMore, running, waiting, summary } = reachOf(target, data?.rows ?? [], now);
  const isPartial = mayBeMore || (!data && !target.user);
  const nobody = data ? "No such search is known from the last hour." : "No such search is running.";
  return (
    <div class="reach">
      <strong>
        {users.length === 0
          ? nobody
          : `It hits ${isPartial ? "at least " : ""}${counted(users.length, "user")}: ${describeNames(users, 10)}`}
      </strong>
      {summary && <p>The shape: {printable(summary)}</p>}
      {target.fingerprint && !target.user && <p>It holds for anyone who sends this shape, on any index.</p>}
      {running > 0 && <p>{`It ${cancel ? "cancels" : "does not stop"} ${searchesOf(running)} now running.`}</p>}
      {waiting > 0 && <p>It rejects {searchesOf(waiting)} now waiting.</p>}
      {error && <p class="over">The last hour's users could not be read. {printable(error.message)}</p>}
    </div>
  );
}
