import type { Problem } from "../../cluster/facts/status.ts";
import { printable } from "../../explain/printable.ts";
import type { Now } from "../../oversight/views.ts";
import { GuardDown } from "./api.ts";
import type { Polled } from "./polling.ts";
import { describeTime } from "./words.ts";

export function Alerts({ now, problems = [] }: { now: Polled<Now>; problems?: Problem[] }) {
  const { error, data, receivedAt } = now;
  return (
    <div class="alerts" role="alert">
      {error ? (
        <p class="grave">
          <strong>{printable(error.message)}</strong>{" "}
          {error instanceof GuardDown && "It is down or out of reach, and searches through it fail. "}
          {receivedAt && `It last answered at ${describeTime(receivedAt)}.`}
        </p>
      ) : (
        <>
          {data?.notices.map((notice) => (
            <p key={notice}>
              <strong>{printable(notice)}</strong>
            </p>
          ))}
          {problems.map(({ cause, costs }) => (
            <p key={cause} class="mild">
              <strong>{printable(cause)}</strong> {costs.join(" ")}
            </p>
          ))}
        </>
      )}
    </div>
  );
}
