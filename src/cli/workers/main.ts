import cluster from "node:cluster";
import { pino } from "pino";
import type { Config } from "../../config/schema.ts";
import { startServices } from "../../proxy/services.ts";
import { PrimaryStore } from "../../store/primary-store.ts";
import { localListener } from "../listener.ts";
import type { Answers, Question, ToPrimary, ToWorker } from "./messages.ts";

// These may be sent to the whole process group. The primary acts on them, and Node ends a worker that has lost it.
for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => {});

const store = new PrimaryStore(tell);

process.on("message", (message: ToWorker) => {
  if (message.type === "start") void work(message.config, message.replica);
  if (message.type === "store-result" || message.type === "store-wake") store.receive(message);
});
tell({ type: "loaded" });

async function work(config: Config, replica: string): Promise<void> {
  const services = startServices(config, pino(), { replica, store });
  services.metrics.watchProcess();
  const listener = localListener(services);

  async function answer(question: Question): Promise<Answers[keyof Answers]> {
    if (question.type === "metrics") return services.metrics.registry.getMetricsAsJSON();
    if (question.type === "decisions") return listener.decisions();
    if (question.type === "overview") return listener.overview();
    await listener.reconfigure(question.config);
    return undefined;
  }

  process.on("message", async (message: ToWorker) => {
    if (message.type === "question") tell({ type: "answer", id: message.id, answer: await answer(message.question) });
    if (message.type === "end-keep-alive") listener.endKeepAlive();
    if (message.type === "close") {
      await listener.close();
      await services.stop();
      cluster.worker?.disconnect();
    }
  });

  // A replacement joins a guard that is ready, so it must know the cluster's limits and the blocks before its first search.
  await services.oversight.ready;
  await listener.listen().then(
    (url) => tell({ type: "listening", url }),
    (error: Error) => tell({ type: "cannot-listen", reason: error.message }),
  );
}

function tell(message: ToPrimary): void {
  if (process.connected) process.send?.(message);
}
