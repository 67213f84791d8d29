import type { FastifyError, FastifyInstance, FastifyRequest } from "fastify";
import type { Logger } from "pino";
import { type Gap, statusOf } from "../cluster/facts/status.ts";
import type { Headers } from "../config/caller.ts";
import { CALLER_CHOICES, HEADERS_OF } from "../config/dashboards.ts";
import type { Config } from "../config/schema.ts";
import { explain } from "../explain/explain.ts";
import type { Oversight } from "../oversight/oversight.ts";
import type { Cluster } from "../search/context.ts";
import { GuardError, internalError } from "../search/errors.ts";
import { decodeText } from "../search/formats.ts";
import { formatBytes } from "../search/units.ts";
import type { Overview } from "../telemetry/admission-overview.ts";
import { FaultLog } from "../telemetry/fault-log.ts";
import type { DecisionGroup } from "../telemetry/recent-decisions.ts";
import { checkAccess, Denial, isLoopback } from "./access.ts";
import { readPage } from "./built-page.ts";
import { oversightRoutes } from "./oversight-routes.ts";

const EXPLAIN_BYTES = 2 ** 20;

/** Holds no way to reach the cluster, so that nothing here can read data with the guard's credentials. */
export interface OperatorSources {
  config(): Config;
  cluster(): Cluster;
  gaps(): readonly Gap[];
  decisions(): DecisionGroup[] | Promise<DecisionGroup[]>;
  overview(): Promise<Overview>;
  oversight: Oversight;
  log: Logger;
}

/** The page, which holds no data and is open, and the routes that it calls. */
export async function operatorRoutes(app: FastifyInstance, sources: OperatorSources): Promise<void> {
  // Read once: a reload does not move the socket.
  const isOnLoopback = isLoopback(sources.config().admin.host);
  const faults = new FaultLog(sources.log);
  const restricted = {
    onRequest: async ({ headers }: FastifyRequest) => checkAccess(headers, sources.config().admin.token, isOnLoopback),
  };

  app.addHook("onRequest", async (_request, reply) => {
    reply.headers({ "cache-control": "no-store", "x-content-type-options": "nosniff" });
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer", bodyLimit: EXPLAIN_BYTES }, (_request, body, done) =>
    done(null, body),
  );
  app.setErrorHandler<FastifyError>((thrown, _request, reply) => {
    const error = asAnswer(thrown, faults);
    if (error.status === 401) reply.header("www-authenticate", 'Bearer realm="bucketguard"');
    return reply.code(error.status).send(error.toJSON());
  });

  app.get("/", async (_request, reply) => {
    const { html, contentSecurityPolicy } = await readPage();
    return reply.type("text/html; charset=utf-8").header("content-security-policy", contentSecurityPolicy).send(html);
  });

  app.get("/cluster", restricted, async () => statusOf(sources.cluster(), sources.gaps()));

  app.get("/decisions", restricted, async () => ({ decisions: await sources.decisions() }));

  app.get("/admission", restricted, () => sources.overview());

  oversightRoutes(app, restricted, sources.oversight, sources.log);

  app.post<{ Body: Buffer | undefined; Querystring: { index?: string | string[]; as?: string } }>(
    "/explain",
    restricted,
    async ({ body, query }) =>
      explain(body ? decodeText(body) : "", {
        index: [query.index].flat().join() || undefined,
        headers: headersOf(query.as),
        config: sources.config(),
        cluster: sources.cluster(),
      }),
  );
}

function headersOf(as = "program"): Headers {
  const choice = CALLER_CHOICES.find((name) => name === as);
  if (!choice) throw new GuardError("bad-request", `as must be one of ${CALLER_CHOICES.join(", ")}.`);
  return HEADERS_OF[choice];
}

function asAnswer(error: FastifyError | GuardError | Denial, faults: FaultLog): GuardError | Denial {
  if (error instanceof GuardError || error instanceof Denial) return error;
  const { statusCode = 500 } = error;
  if (statusCode === 413) {
    return new GuardError("body-too-large", `A body on this port may hold ${formatBytes(EXPLAIN_BYTES)}.`);
  }
  if (statusCode < 500) return new GuardError("bad-request", `${error.message}.`);
  faults.report(error);
  return internalError();
}
