import type { Logger } from "pino";
import type { Caller } from "../broker/ledger.js";
import { type Failure, QrmiError, toFailure } from "../core/errors.js";
import {
  type Arguments,
  malformed,
  type Operation,
  openEnvelope,
  parseArguments,
  parseOperation,
  WITH_PAYLOAD,
} from "../protocol/requests.js";
import type { AuditLog } from "../store/audit.js";
import type { Store } from "../store/store.js";
import { entryForRequest } from "./auditor.js";
import type { Call, Handlers } from "./call.js";
import type { Door } from "./door.js";
import type { Listener } from "./listener.js";
import { Narrator } from "./narrator.js";
import { ResultParts } from "./parts.js";

/** Answers requests, each in its own time: one that waits holds up no other. */
export class Requests {
  /** When the last request came or was answered, on the monotonic clock. */
  lastActivity = performance.now();
  /** Requests not yet answered. */
  open = 0;
  /** Called once a client that is leaving has had its answer. */
  afterGoodbye = (): void => {};
  /** Called for each answer. A request that could not be read has no operation. */
  onAnswer = (_peer: string, _op: Operation | undefined, _failure?: Failure): void => {};
  /** For each peer, the last of its requests that has yet to reach its handler. */
  readonly #lines = new Map<string, Promise<unknown>>();
  readonly #narrator = new Narrator();

  constructor(
    private readonly listener: Listener,
    private readonly door: Door,
    private readonly handlers: Handlers,
    private readonly store: Pick<Store, "durable">,
    private readonly audit: AuditLog | undefined,
    private readonly log: Logger,
  ) {}

  /** Resolves when the listener is closed. */
  serve(): Promise<void> {
    return this.listener.receive((peer, frames) => void this.#answer(peer, frames));
  }

  async #answer(peer: string, frames: Buffer[]): Promise<void> {
    let id: string | null = null;
    let op: Operation | undefined;
    let attachment: Buffer | undefined;
    let endNarration: (() => void) | undefined;
    let parts: ResultParts | undefined;
    let watch: NodeJS.Timeout | undefined;
    const call: Omit<Call, "caller"> = {
      body: frames[1],
      attach: (body) => {
        attachment = body;
      },
      inParts: () => {
        parts = new ResultParts((part, bytes) => void this.listener.send(peer, { id, part }, bytes));
        return parts.offer;
      },
      narrate: (describe) => {
        endNarration = this.#narrator.follow(describe, (progress) => void this.listener.send(peer, { id, progress }));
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
      op = parseOperation(envelope);
      const allowed = WITH_PAYLOAD.includes(op) ? 2 : 1;
      if (frames.length > allowed) throw malformed(`${op} came in ${frames.length} frames, and takes ${allowed}`);
      const result = await this.#handle(peer, op, parseArguments(op, envelope.args), call);
      const copy = attachment && parts?.finish(attachment);
      const sent = this.listener.send(
        peer,
        { id, result, ...(copy && { parts: copy }) },
        copy ? undefined : attachment,
      );
      if (op === "goodbye") void sent.then(this.afterGoodbye);
      this.onAnswer(peer, op);
    } catch (error) {
      if (!(error instanceof QrmiError) || error.code === "storage_failed")
        this.log.error({ err: error }, "request failed");
      void this.listener.send(peer, { id, error: toFailure(error) });
      this.onAnswer(peer, op, toFailure(error));
    } finally {
      endNarration?.();
      clearInterval(watch);
      this.open -= 1;
      this.lastActivity = performance.now();
    }
  }

  /** Whatever an answer or a refusal reveals is on the disk before it is sent. */
  async #handle<Op extends Operation>(
    peer: string,
    op: Op,
    args: Arguments<Op>,
    call: Omit<Call, "caller">,
  ): Promise<unknown> {
    let caller: Caller | undefined;
    let failure: Failure | undefined;
    const handler = this.handlers[op] as (args: Arguments<Op>, call: Call) => unknown;
    const admit = async (): Promise<Arguments<Op>> => {
      caller = await this.door.identify(peer, op, args);
      return this.door.admit(caller, op, args);
    };
    try {
      return await this.#inOrder(peer, admit, (admitted) => handler(admitted, { ...call, caller: caller as Caller }));
    } catch (error) {
      failure = toFailure(error);
      throw error;
    } finally {
      const entry = entryForRequest(caller, op, args, failure);
      if (entry) this.audit?.write(entry);
      await this.store.durable();
    }
  }

  /** A peer's requests reach their handlers in the order sent, so that a release never overtakes its acquire. */
  #inOrder<A>(peer: string, admit: () => Promise<A>, handle: (admitted: A) => unknown): Promise<unknown> {
    const admitted = this.#lines.get(peer)?.then(admit) ?? admit();
    const handled = admitted.then(handle);
    const leave = (): unknown => this.#lines.get(peer) === line && this.#lines.delete(peer);
    const line = admitted.then(leave, leave);
    this.#lines.set(peer, line);
    return handled;
  }
}
