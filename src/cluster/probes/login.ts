import { Refusal } from "./refusal.ts";

/**
 * Lets one request at a time show a caller's credentials, until the cluster has taken them. Each that it refuses
 * counts toward locking the account, so the first refusal answers for all.
 */
export class Login {
  refusal: Refusal | undefined;
  /** The cluster has answered something that was sent for this request. */
  wasAnswered = false;
  #isTaken: boolean;
  #attempt: Promise<unknown> | undefined;

  /** With no credentials there is no account to lock, so requests need not take turns. */
  constructor(hasCredentials: boolean) {
    this.#isTaken = !hasCredentials;
  }

  /** `send` fails with a `Refusal` where the cluster refuses the caller. */
  async run<Result>(send: () => Promise<Result>): Promise<Result> {
    while (this.#attempt) await this.#attempt;
    if (this.refusal) throw this.refusal;
    const result = send();
    this.follow(result);
    return result;
  }

  /** Takes a request that is under way as the attempt. */
  follow(result: Promise<unknown>): void {
    const outcome = result.then(
      () => {
        this.#isTaken = true;
        this.wasAnswered = true;
      },
      (error) => {
        if (error instanceof Refusal && error.status === 401) this.refusal = error;
        else if (error instanceof Refusal) this.#isTaken = true;
      },
    );
    if (this.#isTaken) return;
    this.#attempt = outcome.finally(() => {
      this.#attempt = undefined;
    });
  }
}
