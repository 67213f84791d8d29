import { useEffect } from "preact/hooks";
import { SECOND } from "../../search/units.ts";
import { ActionsProvider } from "./actions.tsx";
import { Alerts } from "./alerts.tsx";
import { NeedsToken, requestBlocks, requestCluster, requestNow } from "./api.ts";
import { ExplainView } from "./explain/view.tsx";
import { HistoryView } from "./history/view.tsx";
import { NowView } from "./now/view.tsx";
import { usePolled } from "./polling.ts";
import { linkTo, TABS, type Tab, useRoute } from "./route.ts";
import { Unlock } from "./unlock.tsx";
import { UsageView } from "./usage/view.tsx";
import { counted } from "./words.ts";

export function App() {
  const route = useRoute();
  const now = usePolled(requestNow, SECOND);
  const blocks = usePolled(requestBlocks, 2 * SECOND);
  const cluster = usePolled(requestCluster, 3 * SECOND);
  const refresh = (): void => {
    for (const polled of [now, blocks, cluster]) polled.refresh();
  };
  useEffect(() => {
    document.title = `${TABS[route.tab]} · bucketguard`;
  }, [route.tab]);

  if (now.error instanceof NeedsToken) {
    return (
      <>
        <header class="masthead">
          <Brand />
        </header>
        <Unlock hint={now.error.message} onEntered={refresh} />
      </>
    );
  }
  return (
    <ActionsProvider now={now.data} onChange={refresh}>
      <Alerts now={now} problems={cluster.data?.problems} />
      <header class="masthead">
        <Brand />
        <nav aria-label="Views">
          {(Object.keys(TABS) as Tab[]).map((tab) => (
            <a key={tab} href={linkTo(tab)} aria-current={tab === route.tab ? "page" : undefined}>
              {TABS[tab]}
            </a>
          ))}
        </nav>
        {now.error && <p class="pulse over">Not live</p>}
        {!now.error && now.data && <p class="pulse">Live · {counted(now.data.replicas, "replica")}</p>}
      </header>
      <main>
        {route.tab === "now" && <NowView now={now} blocks={blocks} cluster={cluster} />}
        {route.tab === "usage" && <UsageView route={route} />}
        {route.tab === "history" && <HistoryView route={route} />}
        <ExplainView isShown={route.tab === "explain"} />
      </main>
    </ActionsProvider>
  );
}

const Brand = () => (
  <h1>
    <svg viewBox="0 0 24 24" aria-hidden="true">
      <path d="M3 4h18l-2.6 16H5.6z" fill="none" stroke="currentColor" stroke-width="2" stroke-linejoin="round" />
      <path d="M7.2 11h9.6l-1 6H8.2z" fill="currentColor" />
    </svg>
    bucketguard
  </h1>
);
