import { atLimit, type Limits } from "../core/limits.js";
import { collectGarbage } from "../host/garbage.js";
import { PROBE, PROTOCOL_VERSION, type ServiceHeader } from "../protocol/wire.js";
import type { Listener } from "./listener.js";

/** What ZeroMQ spends on keeping a message, about. */
const OVERHEAD_BYTES = 256;
const MARK_EVERY_BYTES = 2 ** 20;
/** zeromq.js copies a buffer of up to 128 bytes. It holds on to a longer one until that has left. */
const MARK = PROBE.padEnd(129);
const RETRY_MS = 100;

type Header = Omit<ServiceHeader, "v">;

interface Kept {
  readonly frames: (string | Buffer)[];
  readonly resolve: () => void;
}

/**
 * Sends one user's replies, and counts those that the service still holds. ZeroMQ does not tell what it has queued. So
 * each megabyte is followed by a probe, and once that probe's buffer has been collected, all before it have left.
 */
export class Outbox {
  #unread = 0;
  #unmarked = 0;
  readonly #unreadBy = new Map<string, number>();
  readonly #marks = new FinalizationRegistry<[string, number]>(([peer, bytes]) => this.#count(peer, -bytes));
  /** Answers for which a connection's queue has had no room. */
  readonly #kept = new Map<string, Kept[]>();
  #loading: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly listener: Pick<Listener, "deliver">,
    private readonly limits: () => Limits,
  ) {}

  get isFull(): boolean {
    return this.#unread >= this.limits().max_unread_bytes;
  }

  /** Throws if the user is at the limit, and this connection has a part in that. */
  requireReader(peer: string): void {
    if (this.#unreadBy.has(peer)) this.#requireRoom();
  }

  /** Reads a result or a payload, one at a time and only while there is room. It counts as unread until `unload`. */
  load(peer: string, read: () => Promise<Buffer>): Promise<Buffer> {
    const loaded = this.#loading.then(async () => {
      this.#requireRoom();
      const body = await read();
      this.#count(peer, body.length);
      return body;
    });
    const forget = (): void => {};
    this.#loading = loaded.then(forget, forget);
    return loaded;
  }

  unload(peer: string, bytes: number): void {
    this.#count(peer, -bytes);
  }

  /** For what a client can do without. It is dropped if that client's queue is full. */
  offer(peer: string, header: Header, body?: Buffer): void {
    void this.#deliver(peer, framesOf(header, body));
  }

  /** Resolves once ZeroMQ has it, or the client has gone. */
  async send(peer: string, header: Header, body?: Buffer): Promise<void> {
    const frames = framesOf(header, body);
    if (!this.#kept.has(peer) && (await this.#deliver(peer, frames))) return;
    const kept = this.#kept.get(peer) ?? [];
    if (!this.#kept.has(peer)) setTimeout(() => this.#sendKept(peer, kept), RETRY_MS).unref();
    this.#kept.set(peer, kept);
    this.#count(peer, bytesOf(frames));
    await new Promise<void>((resolve) => kept.push({ frames, resolve }));
    this.#count(peer, -bytesOf(frames));
  }

  async #sendKept(peer: string, kept: Kept[]): Promise<void> {
    let sent = 0;
    for (const { frames, resolve } of kept) {
      if ((await this.listener.deliver(peer, frames)) === "full") break;
      this.#queued(peer, frames);
      resolve();
      sent += 1;
    }
    kept.splice(0, sent);
    if (kept.length === 0) this.#kept.delete(peer);
    else setTimeout(() => this.#sendKept(peer, kept), RETRY_MS).unref();
  }

  /** False if the client's queue is full. */
  async #deliver(peer: string, frames: (string | Buffer)[]): Promise<boolean> {
    const delivery = this.listener.deliver(peer, frames);
    // Before any await, so that bytes which `unload` lets go of are never uncounted.
    this.#queued(peer, frames);
    return (await delivery) !== "full";
  }

  #queued(peer: string, frames: (string | Buffer)[]): void {
    this.#unmarked += bytesOf(frames);
    if (this.#unmarked < MARK_EVERY_BYTES) return;
    const mark = Buffer.from(MARK);
    this.#count(peer, this.#unmarked);
    this.#marks.register(mark, [peer, this.#unmarked]);
    this.#unmarked = 0;
    void this.listener.deliver(peer, [mark]);
    if (this.#unread > this.limits().max_unread_bytes / 2) collectGarbage();
  }

  #requireRoom(): void {
    const most = this.limits().max_unread_bytes;
    if (!this.isFull) return;
    collectGarbage();
    throw atLimit("max_unread_bytes", most, `your programs have yet to read ${this.#unread} bytes of replies`);
  }

  #count(peer: string, bytes: number): void {
    const own = (this.#unreadBy.get(peer) ?? 0) + bytes;
    this.#unread += bytes;
    if (own === 0) this.#unreadBy.delete(peer);
    else this.#unreadBy.set(peer, own);
  }
}

function framesOf(header: Header, body: Buffer | undefined): (string | Buffer)[] {
  const text = JSON.stringify({ v: PROTOCOL_VERSION, ...header });
  return body ? [text, body] : [text];
}

function bytesOf(frames: readonly (string | Buffer)[]): number {
  return frames.reduce((sum, { length }) => sum + length, OVERHEAD_BYTES);
}
