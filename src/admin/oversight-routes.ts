import type { FastifyInstance, FastifyRequest, RouteShorthandOptions } from "fastify";
import type { Logger } from "pino";
import { z } from "zod";
import * as value from "../config/values.ts";
import { usageAsCsv } from "../oversight/csv.ts";
import type { Oversight } from "../oversight/oversight.ts";
import { LONGEST_USAGE } from "../oversight/usage-store.ts";
import { DIMENSIONS } from "../oversight/views.ts";
import { GuardError } from "../search/errors.ts";
import { decodeText } from "../search/formats.ts";
import { parseDocument } from "../search/json.ts";
import { DAY, HOUR } from "../search/units.ts";
import { callerText } from "../telemetry/caller-text.ts";

const MOST_BLOCKS = 1000;
const NOT_SHARED = "The store does not work, so this holds only in this process until the store is back.";

const name = value.text.max(300, "may have 300 characters").optional();

const blockTerms = z
  .strictObject({
    user: name,
    team: name,
    fingerprint: value.fingerprint.optional(),
    for: value.duration
      .refine((ms) => ms <= 3650 * DAY, "must be 3650d or less; leave it out for a lasting block")
      .optional(),
    reason: value.text.max(500, "may have 500 characters").default("An operator has blocked them."),
    cancel: value.flag.default(false),
  })
  .refine(
    ({ user, team, fingerprint }) => user ?? team ?? fingerprint,
    "A block needs a user, a team or a fingerprint",
  );

const usageQuery = z.object({
  by: z.enum(DIMENSIONS, `must be one of ${DIMENSIONS.join(", ")}`).default("user"),
  since: z
    .union(
      [value.duration.transform((ms) => Date.now() - ms), value.instant],
      "must be a duration such as 24h, or a time",
    )
    .refine((at) => at <= Date.now(), "must not be in the future")
    .default(() => Date.now() - HOUR),
  format: z.enum(["json", "csv"], "must be json or csv").default("json"),
});

const historyQuery = z.object({ user: z.string("must be given once").optional() });

function read<Value>(schema: z.ZodType<Value>, input: unknown): Value {
  const { data, error } = schema.safeParse(input);
  if (!error) return data;
  const causes = error.issues.map(({ path, message }) => callerText([...path, message].join(" ")));
  throw new GuardError("bad-request", `${causes.join("; ")}.`);
}

type WithId = { Params: { id: string } };

/** These routes answer for every replica. Each write is logged. */
export function oversightRoutes(
  app: FastifyInstance,
  restricted: RouteShorthandOptions,
  oversight: Oversight,
  log: Logger,
): void {
  const { live, blocks } = oversight;
  const logWrite = ({ ip }: FastifyRequest, what: object, message: string): void =>
    log.info({ operator: ip, ...what }, message);

  app.get("/searches", restricted, () => live.now());

  app.delete<WithId>("/searches/:id", restricted, async (request) => {
    const search = await live.cancel(request.params.id);
    if (!search) throw new GuardError("not-found", "No search with this id waits or runs. It may have ended.");
    const { id, user, fingerprint } = search;
    logWrite(request, { id, user, fingerprint }, "an operator cancelled a search");
    return { id };
  });

  app.get("/blocks", restricted, async () => {
    await blocks.sync();
    return { blocks: blocks.all };
  });

  app.post<{ Body: Buffer | undefined }>("/blocks", restricted, async (request) => {
    const { for: ms, ...terms } = read(
      blockTerms,
      parseDocument(request.body?.length ? decodeText(request.body) : "{}").body,
    );
    if (blocks.all.length >= MOST_BLOCKS)
      throw new GuardError("bad-request", `There are ${MOST_BLOCKS} blocks already. Remove some first.`);
    const { block, isShared } = await blocks.add({ ...terms, until: ms && Date.now() + ms });
    logWrite(request, { block }, "an operator made a block");
    return isShared ? block : { ...block, warning: NOT_SHARED };
  });

  app.delete<WithId>("/blocks/:id", restricted, async (request) => {
    await blocks.sync();
    const block = blocks.all.find(({ id }) => id === request.params.id);
    if (!block) throw new GuardError("not-found", "No block has this id. It may have ended, or been removed.");
    if (block.source === "file")
      throw new GuardError("bad-request", "This block is in the configuration file. Remove it there.");
    const isShared = await blocks.remove(block);
    logWrite(request, { block }, "an operator removed a block");
    return isShared ? block : { ...block, warning: NOT_SHARED };
  });

  app.get("/usage", restricted, async ({ query }, reply) => {
    const { by, since, format } = read(usageQuery, query);
    const usage = await oversight.usageBy(by, Math.max(since, Date.now() - LONGEST_USAGE));
    if (format === "json") return usage;
    reply.type("text/csv; charset=utf-8").header("content-disposition", `attachment; filename="usage-by-${by}.csv"`);
    return usageAsCsv(usage.rows);
  });

  app.get("/history", restricted, ({ query }) => oversight.historyOf(read(historyQuery, query).user || undefined));
}
