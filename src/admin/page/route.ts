import { useEffect, useState } from "preact/hooks";

export const TABS = { now: "Now", usage: "Usage", history: "History", explain: "Explain" };
export type Tab = keyof typeof TABS;

export interface Route {
  tab: Tab;
  params: URLSearchParams;
  /** This changes the view's choices without a step in the browser's history. */
  choose(choices: Record<string, string>): void;
}

export const linkTo = (tab: Tab, params?: Record<string, string>): string =>
  params ? `#${tab}?${new URLSearchParams(params)}` : `#${tab}`;

export const keyOf = <Key extends string>(labels: Record<Key, unknown>, text: string | null): Key | undefined =>
  text !== null && Object.hasOwn(labels, text) ? (text as Key) : undefined;

/** The address holds the view and its choices, so that a link or a reload shows the same. */
export function useRoute(): Route {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [, name = "", query] = /^#(\w+)\??(.*)/.exec(hash) ?? [];
  const [tab, params] = [keyOf(TABS, name) ?? "now", new URLSearchParams(query)];
  function choose(choices: Record<string, string>): void {
    history.replaceState(null, "", linkTo(tab, { ...Object.fromEntries(params), ...choices }));
    setHash(location.hash);
  }
  return { tab, params, choose };
}
