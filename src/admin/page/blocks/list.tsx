import { printable } from "../../../explain/printable.ts";
import type { Block } from "../../../oversight/views.ts";
import { useActions } from "../actions.tsx";
import { Card, Live } from "../parts.tsx";
import type { Polled } from "../polling.ts";
import { describeTime } from "../words.ts";
import { describeTarget } from "./target.ts";

export function Blocks({ blocks }: { blocks: Polled<Block[]> }) {
  const actions = useActions();
  const row = (block: Block) => (
    <li key={block.id} class="block">
      <div>
        <h3>{describeTarget(block)}</h3>
        <p>{printable(block.reason)}</p>
        <p class="muted">Until {block.until ? describeTime(block.until) : "it is removed"}</p>
      </div>
      {block.source === "file" ? (
        <span class="badge plain" title="Only an edit of the configuration file removes it.">
          From the file
        </span>
      ) : (
        <button type="button" aria-label={`Unblock ${describeTarget(block)}`} onClick={() => actions.unblock(block)}>
          Unblock
        </button>
      )}
    </li>
  );
  const add = (
    <button type="button" class="quiet" onClick={() => actions.block({})}>
      New block…
    </button>
  );
  return (
    <Card title="Blocks" aside={add}>
      <Live of={blocks}>
        {(all) => (all.length > 0 ? <ul class="list">{all.map(row)}</ul> : <p class="muted">Nothing is blocked.</p>)}
      </Live>
    </Card>
  );
}
