import { CURL } from "../explain/curl.ts";
import { FENCE } from "../explain/fence.ts";
import { REQUEST_LINE } from "../explain/request-line.ts";
import { readPlainShardLine } from "../explain/slow-log.ts";
import { LIMITS } from "../search/limits.ts";
import type { Line } from "./lines.ts";

export const isRequest = (text: string): boolean => REQUEST_LINE.test(text) || CURL.test(text);

interface Block extends Line {
  isRequest: boolean;
}

/** Joins the lines of a pasted request, or of an indented document, under the number of the first. */
export async function* joinBlocks(lines: AsyncIterable<Line>): AsyncGenerator<Line> {
  let block: Block | undefined;
  for await (const line of lines) {
    const { number, text = "" } = line;
    if (block && (line.text === undefined || endsBefore(block, text))) {
      yield block;
      block = undefined;
    }
    if (block) block.text = extended(block.text, text);
    else if (isRequest(text) || text.trimEnd() === "{") block = { number, text, isRequest: isRequest(text) };
    else if (!FENCE.test(text) && !/^(?:#|\/\/)/.test(text)) yield line;
    if (block && !block.isRequest && text.startsWith("}")) {
      yield block;
      block = undefined;
    }
  }
  if (block) yield block;
}

/** A document that is never closed must not swallow the lines after it. */
const endsBefore = (block: Block, text: string): boolean =>
  isRequest(text) || FENCE.test(text) || (text.startsWith("{") ? !block.isRequest : Boolean(readPlainShardLine(text)));

const extended = (begun: string | undefined, more: string): string | undefined =>
  begun === undefined || begun.length + more.length > LIMITS.bodyBytes ? undefined : `${begun}\n${more}`;
