import type { WriteStream } from "node:tty";

const REDRAW_EVERY = 200;
const CLEAR_LINE = "\r\u001b[K";

export interface Progress {
  /** `describe` is called only when the line is due to be drawn. */
  show(describe: () => string): void;
  clear(): void;
}

/** One line that is redrawn in place. Off a terminal it writes nothing. */
export function progressOn(stream: WriteStream): Progress {
  let drawnAt = -Infinity;
  return {
    show(describe) {
      if (!stream.isTTY || performance.now() - drawnAt < REDRAW_EVERY) return;
      drawnAt = performance.now();
      // The cursor goes back, so that a warning overwrites the line.
      stream.write(`${CLEAR_LINE}${describe()}\r`);
    },
    clear() {
      if (stream.isTTY) stream.write(CLEAR_LINE);
    },
  };
}
