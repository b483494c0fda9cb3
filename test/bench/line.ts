/** Clients that queue for a resource of one lane. Each call throws if a grant comes out of order. */
import assert from "node:assert/strict";
import type { Client, Lease } from "../../src/client/index.js";
import { timed } from "./rounds.js";

export class Line {
  /** In the order of asking. The first holds the lease. */
  readonly #places: { client: Client; granted: Promise<Lease> }[] = [];

  private constructor(private readonly resource: string) {}

  static async form(clients: readonly Client[], resource: string) {
    const line = new Line(resource);
    for (const client of clients) await line.#join(client);
    return line;
  }

  /** Gives the milliseconds from the holder's release to the next one's grant. The former then goes to the back. */
  async handOver() {
    const { client } = this.#places[0];
    const elapsed = await this.#advance();
    await this.#join(client);
    return elapsed;
  }

  /** Lets all have their turn, and gives how many did. */
  async finish() {
    let served = 0;
    for (; this.#places.length > 0; served++) await this.#advance();
    return served;
  }

  async #advance() {
    const lease = await this.#places[0].granted;
    this.#places.shift();
    let released: Promise<void>;
    const elapsed = await timed(async () => {
      released = lease.release();
      await this.#places[0]?.granted;
    });
    await released;
    return elapsed;
  }

  async #join(client: Client) {
    // As in `qrun hold`, a waiter is told of its place.
    const granted = client.acquire(this.resource, { onProgress() {} }).then((lease) => {
      assert(this.#places[0].client === client, "a lease was granted out of turn");
      return lease;
    });
    this.#places.push({ client, granted });
    // A connection's requests are taken in order, so the service has queued the first when it answers this one.
    await client.connection.call("hello", {});
  }
}
