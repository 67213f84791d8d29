import { seededRandom } from "../../engines/events.ts";

export class Dice {
  readonly next: () => number;

  constructor(seed: number) {
    this.next = seededRandom(seed);
  }

  below(limit: number): number {
    return Math.floor(this.next() * limit);
  }

  /** Each order of magnitude is as likely as the next, which for keys is Zipf's law. */
  skewed(limit: number): number {
    return Math.floor((limit + 1) ** this.next());
  }

  pick<T>(...choices: T[]): T {
    return choices[this.below(choices.length)] as T;
  }

  maybe<T>(chance: number, make: () => T): T | undefined {
    return this.next() < chance ? make() : undefined;
  }

  several<T>(count: number, make: (position: number) => T): T[] {
    return Array.from({ length: count }, (_, position) => make(position));
  }
}
