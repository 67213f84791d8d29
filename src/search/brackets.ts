const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const LONGEST_KEY = 16;

export interface Containers {
  /** `key` is the latest string before it, where that is short. `at` is the bracket's place in the current part. */
  open(key: string, isObject: boolean, at: number): void;
  close(at: number): void;
}

/** Follows the brackets of JSON that arrives in parts. It builds no values, so a reply of any size costs no memory. */
export class BracketReader {
  readonly #containers: Containers;
  readonly #key = Buffer.alloc(LONGEST_KEY);
  #keyLength = 0;
  #isInString = false;
  #isEscaped = false;

  constructor(containers: Containers) {
    this.#containers = containers;
  }

  read(part: Buffer): void {
    const key = this.#key;
    let [keyLength, isInString, isEscaped] = [this.#keyLength, this.#isInString, this.#isEscaped];
    for (let at = 0; at < part.length; at++) {
      const byte = part[at] as number;
      if (isInString) {
        if (byte === QUOTE && !isEscaped) isInString = false;
        else if (keyLength++ < LONGEST_KEY) key[keyLength - 1] = byte;
        isEscaped = byte === BACKSLASH && !isEscaped;
      } else if (byte === QUOTE) {
        isInString = true;
        keyLength = 0;
      } else if (byte === 0x7b || byte === 0x5b) {
        this.#containers.open(
          keyLength > 0 && keyLength <= LONGEST_KEY ? key.toString("latin1", 0, keyLength) : "",
          byte === 0x7b,
          at,
        );
        keyLength = 0;
      } else if (byte === 0x7d || byte === 0x5d) {
        this.#containers.close(at);
        keyLength = 0;
      }
    }
    [this.#keyLength, this.#isInString, this.#isEscaped] = [keyLength, isInString, isEscaped];
  }
}
