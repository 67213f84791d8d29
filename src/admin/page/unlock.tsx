import { useLayoutEffect, useRef } from "preact/hooks";
import { keepToken } from "./api.ts";

export function Unlock({ hint, onEntered }: { hint: string; onEntered(): void }) {
  const field = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => field.current?.focus(), []);
  function submit(event: Event): void {
    event.preventDefault();
    keepToken(field.current?.value ?? "");
    field.current?.form?.reset();
    onEntered();
  }
  return (
    <form class="card unlock" onSubmit={submit}>
      <label class="field">
        Admin token
        <input ref={field} type="password" autocomplete="off" required />
      </label>
      <p class="muted" role="status">
        {hint}
      </p>
      <button type="submit" class="primary">
        Unlock
      </button>
    </form>
  );
}
