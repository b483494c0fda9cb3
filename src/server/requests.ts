import type { Logger } from "pino";
import { QrmiError, toFailure } from "../core/errors.js";
import {
  malformed,
  type Operation,
  openEnvelope,
  parseArguments,
  parseOperation,
  WITH_PAYLOAD,
} from "../protocol/requests.js";
import type { Store } from "../store/store.js";
import type { Call, Handlers } from "./handlers.js";
import type { Listener } from "./listener.js";

/** Progress is sampled at this rate, so a quick task costs no message and a busy queue sends no flood. */
const PROGRESS_INTERVAL_MS = 200;

/** Answers requests, each in its own time: one that waits holds up no other. */
export class Requests {
  /** When the last request came or was answered, on the monotonic clock. */
  lastActivity = performance.now();
  /** Requests not yet answered. */
  open = 0;
  /** Called once a client that is leaving has had its answer. */
  afterGoodbye = (): void => {};

  constructor(
    private readonly listener: Listener,
    private readonly handlers: Handlers,
    private readonly store: Pick<Store, "durable">,
    private readonly log: Logger,
  ) {}

  /** Resolves when the listener is closed. */
  async serve(): Promise<void> {
    for await (const { peer, frames } of this.listener.messages()) void this.#answer(peer, frames);
  }

  async #answer(peer: string, frames: Buffer[]): Promise<void> {
    let id: string | null = null;
    let attachment: Buffer | undefined;
    let narration: NodeJS.Timeout | undefined;
    let watch: NodeJS.Timeout | undefined;
    const call: Call = {
      // Only the service's own user can open its socket file, so every caller is that user.
      caller: { owner: `uid:${process.getuid?.()}`, holder: peer },
      body: frames[1],
      attach: (body) => {
        attachment = body;
      },
      narrate: (describe) => {
        let said: string | null = null;
        narration = setInterval(() => {
          const progress = describe();
          if (progress !== null && progress !== said) void this.listener.send(peer, { id, progress });
          said = progress;
        }, PROGRESS_INTERVAL_MS).unref();
      },
      untilGone: () => {
        const gone = new AbortController();
        watch = setInterval(async () => {
          if (!(await this.listener.send(peer, { event: "probe" })))
            gone.abort(new QrmiError("timeout", "the client has gone."));
        }, 1000).unref();
        return gone.signal;
      },
    };

    this.open += 1;
    try {
      const envelope = openEnvelope(frames[0]);
      id = envelope.id;
      const op = parseOperation(envelope);
      const allowed = WITH_PAYLOAD.includes(op) ? 2 : 1;
      if (frames.length > allowed) throw malformed(`${op} came in ${frames.length} frames, and takes ${allowed}`);
      const result = await this.#handle(op, envelope.args, call);
      const sent = this.listener.send(peer, { id, result }, attachment);
      if (op === "goodbye") void sent.then(this.afterGoodbye);
    } catch (error) {
      if (!(error instanceof QrmiError) || error.code === "storage_failed")
        this.log.error({ err: error }, "request failed");
      void this.listener.send(peer, { id, error: toFailure(error) });
    } finally {
      clearInterval(narration);
      clearInterval(watch);
      this.open -= 1;
      this.lastActivity = performance.now();
    }
  }

  /** Whatever an answer or a refusal reveals is on the disk before it is sent. */
  async #handle<Op extends Operation>(op: Op, args: unknown, call: Call): Promise<unknown> {
    try {
      return await this.handlers[op](parseArguments(op, args), call);
    } finally {
      await this.store.durable();
    }
  }
}
