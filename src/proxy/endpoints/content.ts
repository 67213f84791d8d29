import { GuardError } from "../../search/errors.ts";
import { type Format, type MediaType, readMediaType, writeMediaType } from "../../search/formats.ts";
import type { Call } from "../call.ts";
import type { HeaderChanges } from "../http/headers.ts";
import type { ParamChanges } from "../http/url.ts";

/** What the engine will read as the request's body. */
export interface Content extends MediaType {
  bytes: Buffer;
  /** It came in `?source=`. */
  inUrl: boolean;
}

/** The engines refuse a type that they do not know. Reading it as JSON leaves that refusal to them. */
export function contentOf({ body: { content }, request: { headers }, params }: Call): Content {
  if (content instanceof GuardError) throw content;
  const source = content.length === 0 ? params.get("source") : undefined;
  const inUrl = source !== undefined;
  const type = readMediaType(inUrl ? params.get("source_content_type") : headers["content-type"]);
  // With a body, Elasticsearch wants the same version in Content-Type as in Accept.
  const compatibleWith = (content.length > 0 ? type : readMediaType(headers.accept))?.compatibleWith;
  return { bytes: inUrl ? Buffer.from(source) : content, format: type?.format ?? "json", compatibleWith, inUrl };
}

/** What else changes in a request whose content is replaced by a plain JSON body. */
export function changesForJson(call: Call): { headers: HeaderChanges; params: ParamChanges } {
  const [{ format, compatibleWith, inUrl }, { accept }] = [contentOf(call), call.request.headers];
  const headers: HeaderChanges = {
    "content-type": writeMediaType({ format: "json", compatibleWith }),
    "content-encoding": undefined,
    "content-length": undefined,
  };
  // Without an Accept, the reply takes the format of the request.
  if (format !== "json" && !inUrl && !readMediaType(accept))
    headers.accept = writeMediaType({ format, compatibleWith });
  const params: ParamChanges = new Map();
  if (inUrl) params.set("source", undefined).set("source_content_type", undefined);
  return { headers, params };
}

/** Without `?format=` or an Accept, the reply takes the format of the request. */
export function replyFormatOf(call: Call): Format {
  const { request, params } = call;
  const named = params.has("format") ? readMediaType(`application/${params.get("format")}`) : undefined;
  const asked = named ?? readMediaType(request.headers.accept);
  if (asked) return asked.format;
  const { format, inUrl } = contentOf(call);
  return inUrl ? "json" : format;
}
