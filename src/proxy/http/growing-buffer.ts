/**
 * Joins chunks as they come. Thousands of small ones that are kept leave holes that the allocator never gives back,
 * while the part of a large buffer that is not written yet takes no memory.
 */
export class GrowingBuffer {
  length = 0;
  #bytes: Buffer = Buffer.alloc(0);

  add(chunk: Buffer): void {
    const length = this.length + chunk.length;
    if (this.length === 0) this.#bytes = chunk;
    else {
      if (length > this.#bytes.length) this.#grow(2 * length);
      chunk.copy(this.#bytes, this.length);
    }
    this.length = length;
  }

  /** Leaves it empty. */
  take(): Buffer {
    const all = this.#bytes.subarray(0, this.length);
    [this.#bytes, this.length] = [Buffer.alloc(0), 0];
    return all;
  }

  #grow(size: number): void {
    const larger = Buffer.allocUnsafeSlow(size);
    this.#bytes.copy(larger, 0, 0, this.length);
    this.#bytes = larger;
  }
}
