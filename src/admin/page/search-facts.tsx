import { printable } from "../../explain/printable.ts";
import type { LiveSearch, PastSearch } from "../../oversight/views.ts";
import { describeNames } from "./words.ts";

/** This says what a search does, where, and for whom besides its user. */
export function SearchFacts({ search }: { search: LiveSearch | PastSearch }) {
  const { summary, indices, viewer, panel, address, user, kind, fingerprint } = search;
  const facts = {
    Index: describeNames(indices) || "all",
    Viewer: viewer,
    Panel: panel,
    From: address !== user && address,
    Kind: kind !== "search" && kind,
    Shape: fingerprint,
  };
  return (
    <>
      <p class="summary">{printable(summary)}</p>
      <p class="facts">
        {Object.entries(facts).map(
          ([label, value]) =>
            value && (
              <span key={label}>
                {label} <b>{printable(value)}</b>{" "}
              </span>
            ),
        )}
      </p>
    </>
  );
}

export const Team = ({ user, team = user }: { user: string; team?: string }) =>
  team !== user && <span class="badge plain">Team {printable(team)}</span>;
