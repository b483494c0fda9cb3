import { QrmiError } from "../core/errors.js";
import type { Arriving } from "../core/task.js";
import type { ServiceHeader } from "../protocol/wire.js";
import type { Call } from "./call.js";
import type { Listener } from "./listener.js";
import type { Narrator } from "./narrator.js";
import type { Outbox } from "./outbox.js";
import { ResultParts } from "./parts.js";

/** All that goes back to the client for one request. */
export class Exchange {
  #attachment: Buffer | undefined;
  #loaded = 0;
  #parts: ResultParts | undefined;
  #endNarration: (() => void) | undefined;
  #watch: NodeJS.Timeout | undefined;

  constructor(
    private readonly peer: string,
    private readonly id: string,
    private readonly outbox: Outbox,
    private readonly listener: Listener,
    private readonly narrator: Narrator,
  ) {}

  /** What a handler may do. */
  toCall(caller: Call["caller"], body: Buffer | undefined): Call {
    const { peer, id, outbox } = this;
    return {
      caller,
      body,
      attach: (bytes) => {
        this.#attachment = bytes;
      },
      attachStored: async (read) => {
        this.#attachment = await outbox.load(peer, read);
        this.#loaded += this.#attachment.length;
      },
      inParts: (): Arriving => {
        this.#parts = new ResultParts((part, bytes) => {
          // A client that misses a part asks again. Once the result has been loaded, it has been let through.
          if (this.#attachment || !outbox.isFull) outbox.offer(peer, { id, part }, bytes);
        });
        return this.#parts.offer;
      },
      narrate: (describe) => {
        this.#endNarration = this.narrator.follow(describe, (progress) => outbox.offer(peer, { id, progress }));
      },
      untilGone: () => {
        const gone = new AbortController();
        this.#watch = setInterval(async () => {
          if (!(await this.listener.isConnected(peer))) gone.abort(new QrmiError("timeout", "the client has gone."));
        }, 1000).unref();
        return gone.signal;
      },
    };
  }

  /** Resolves once the answer is on its way. Unless it `mustArrive`, it is dropped if the client's queue is full. */
  async finish(answer: Pick<ServiceHeader, "result" | "error">, mustArrive: boolean): Promise<void> {
    const { peer, id, outbox } = this;
    this.#endNarration?.();
    clearInterval(this.#watch);
    const whole = answer.error ? undefined : this.#attachment;
    const copy = whole && this.#parts?.finish(whole);
    const [header, body] = copy ? [{ id, ...answer, parts: copy }] : [{ id, ...answer }, whole];
    const sent = mustArrive ? outbox.send(peer, header, body) : outbox.offer(peer, header, body);
    outbox.unload(peer, this.#loaded);
    await sent;
  }
}
