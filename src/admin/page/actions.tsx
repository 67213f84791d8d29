import { type ComponentChildren, createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import { printable } from "../../explain/printable.ts";
import type { Block, LiveSearch, Now } from "../../oversight/views.ts";
import { addBlock, cancelSearch, type NewBlock, removeBlock, type Target } from "./api.ts";
import { BlockDialog } from "./blocks/dialog.tsx";
import { describeTarget } from "./blocks/target.ts";
import { Dialog } from "./parts.tsx";
import { asError } from "./polling.ts";
import { SearchFacts } from "./search-facts.tsx";

const RECEIPT_MS = 20_000;

/** Any view can start these. Rows move under the pointer, so the first two show their subject before they act. */
interface Actions {
  block(suggestion: Target): void;
  cancel(search: LiveSearch): void;
  unblock(block: Block): void;
}

interface Receipt {
  text: string;
  warning?: string;
  undo?(): void;
}

const Context = createContext<Actions>({ block() {}, cancel() {}, unblock() {} });

export const useActions = (): Actions => useContext(Context);

export function ActionsProvider(props: { now: Now | undefined; onChange(): void; children: ComponentChildren }) {
  const [suggestion, setSuggestion] = useState<Target>();
  const [search, setSearch] = useState<LiveSearch>();
  const [receipt, setReceipt] = useState<Receipt>();
  useEffect(() => {
    const timer = receipt?.warning ? undefined : setTimeout(() => setReceipt(undefined), RECEIPT_MS);
    return () => clearTimeout(timer);
  }, [receipt]);

  function report(done: Receipt): void {
    setReceipt(done);
    props.onChange();
  }
  async function block(wanted: NewBlock): Promise<void> {
    const made = await addBlock(wanted);
    report({ text: `Blocked ${describeTarget(made)}.`, warning: made.warning, undo: () => unblock(made) });
  }
  function unblock(made: Block): void {
    removeBlock(made.id).then(
      ({ warning }) => report({ text: `Unblocked ${describeTarget(made)}.`, warning }),
      (thrown) => report({ text: "The block was not removed.", warning: asError(thrown).message }),
    );
  }
  async function cancel({ id, user }: LiveSearch): Promise<void> {
    await cancelSearch(id);
    report({ text: `Cancelled a search of ${printable(user)}.` });
  }

  return (
    <Context.Provider value={{ block: setSuggestion, cancel: setSearch, unblock }}>
      {props.children}
      {suggestion && (
        <BlockDialog
          suggestion={suggestion}
          now={props.now}
          onConfirm={block}
          onClose={() => setSuggestion(undefined)}
        />
      )}
      {search && (
        <Dialog
          title={`Cancel this search of ${printable(search.user)}?`}
          action="Cancel search"
          onConfirm={() => cancel(search)}
          onClose={() => setSearch(undefined)}
        >
          <div>
            <SearchFacts search={search} />
          </div>
          <p class="muted">Its caller gets an error, and can send it again. Only a block prevents that.</p>
        </Dialog>
      )}
      <div role="status">
        {receipt && (
          <div class="receipt">
            <p>
              {receipt.text} {receipt.warning && <strong class="over">{printable(receipt.warning)}</strong>}
            </p>
            {receipt.undo && (
              <button type="button" onClick={receipt.undo}>
                Undo
              </button>
            )}
            <button type="button" class="quiet" onClick={() => setReceipt(undefined)}>
              Dismiss
            </button>
          </div>
        )}
      </div>
    </Context.Provider>
  );
}
