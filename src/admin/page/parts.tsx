import type { ComponentChildren } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { printable } from "../../explain/printable.ts";
import { GuardDown } from "./api.ts";
import { asError, type Polled } from "./polling.ts";
import { describeTime } from "./words.ts";

interface Titled {
  title: string;
  children?: ComponentChildren;
}

export const Card = ({ title, aside, children }: Titled & { aside?: ComponentChildren }) => (
  <section class="card" aria-label={title}>
    <div class="card-head">
      <h2>{title}</h2>
      {aside}
    </div>
    {children}
  </section>
);

export const Empty = ({ title, children }: Titled) => (
  <div class="empty">
    <strong>{title}</strong>
    {children && <p class="muted">{children}</p>}
  </div>
);

export const Problem = ({ error }: { error: Error | undefined }) =>
  error && (
    <p class="problem" role="alert">
      {printable(error.message)}
    </p>
  );

/** An answer that could not be renewed is greyed and dated, and its buttons are off, so that it is not taken for current. */
export function Live<Data>({ of, children }: { of: Polled<Data>; children(data: Data): ComponentChildren }) {
  const { data, error, receivedAt = 0 } = of;
  if (data === undefined) return error ? <Problem error={error} /> : <p class="muted">Loading…</p>;
  return (
    <div class="stack">
      {error && (
        <p class="outdated">
          Not current: this is how it stood at {describeTime(receivedAt)}.{" "}
          {!(error instanceof GuardDown) && printable(error.message)}
        </p>
      )}
      <fieldset class="stack live" disabled={error !== undefined}>
        {children(data)}
      </fieldset>
    </div>
  );
}

interface ChoiceProps<Key extends string> {
  label: string;
  options: Record<Key, string>;
  value: Key;
  onChange(value: NoInfer<Key>): void;
}

export function Choice<Key extends string>({ label, options, value, onChange }: ChoiceProps<Key>) {
  const name = useId();
  return (
    <div class="choice" role="radiogroup" aria-label={label}>
      {(Object.keys(options) as Key[]).map((key) => (
        <label key={key}>
          <input type="radio" name={name} checked={key === value} onChange={() => onChange(key)} />
          {options[key]}
        </label>
      ))}
    </div>
  );
}

interface DialogProps extends Titled {
  action: string;
  /** The dialog closes when this succeeds, and shows why when it fails. */
  onConfirm(): Promise<void>;
  onClose(): void;
}

export function Dialog({ title, action, onConfirm, onClose, children }: DialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const [{ isBusy, error }, setState] = useState<{ isBusy?: true; error?: Error }>({});
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = (): void => dialog.current?.close();
  function confirm(event: Event): void {
    event.preventDefault();
    if (isBusy) return;
    setState({ isBusy: true });
    onConfirm().then(close, (thrown) => setState({ error: asError(thrown) }));
  }
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <form class="card" onSubmit={confirm}>
        <h2>{title}</h2>
        {children}
        <Problem error={error} />
        <div class="row end">
          <button type="button" onClick={close}>
            Back
          </button>
          <button type="submit" class="danger" aria-busy={isBusy}>
            {action}
          </button>
        </div>
      </form>
    </dialog>
  );
}
