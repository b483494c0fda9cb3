import { setTimeout as sleep } from "node:timers/promises";

const REST_FACTOR = 9;
const MAX_REST_MS = 200;

/** Does one piece of work at a time and rests after each, so that onlookers get about a tenth of the event loop. */
export class Pacer {
  #free: Promise<unknown> = Promise.resolve();

  inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    let began = 0;
    const done = this.#free.then(() => {
      began = performance.now();
      return work();
    });
    const rest = (): Promise<void> => sleep(Math.min((performance.now() - began) * REST_FACTOR, MAX_REST_MS));
    this.#free = done.then(rest, rest);
    return done;
  }
}
