import { useEffect, useState } from "preact/hooks";

export interface Polled<Data> {
  /** The last answer stays while later requests fail. */
  data?: Data;
  receivedAt?: number;
  error?: Error;
  refresh(): void;
}

export const asError = (thrown: unknown): Error => (thrown instanceof Error ? thrown : new Error(String(thrown)));

/** This asks again `pauseMs` after each answer while the page is in view. A new `question` drops the old one's answer. */
export function usePolled<Data>(load: () => Promise<Data>, pauseMs: number, question = ""): Polled<Data> {
  const [state, setState] = useState<Omit<Polled<Data>, "refresh"> & { question?: string }>({});
  const [round, setRound] = useState(0);
  const refresh = (): void => setRound((last) => last + 1);

  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    async function poll(): Promise<void> {
      const news = await load().then(
        (data) => ({ data, receivedAt: Date.now(), error: undefined }),
        (thrown) => ({ error: asError(thrown) }),
      );
      if (!isCurrent) return;
      setState((last) => ({ ...(last.question === question && last), ...news, question }));
      if (!document.hidden) timer = window.setTimeout(poll, pauseMs);
    }
    void poll();
    document.addEventListener("visibilitychange", refresh);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", refresh);
    };
  }, [question, round]);

  return { ...(state.question === question && state), refresh };
}
