import type { Logger } from "pino";
import type { Caller } from "../broker/ledger.js";
import { type Failure, QrmiError, toFailure } from "../core/errors.js";
import { UNASKED_BYTES } from "../core/limits.js";
import { discard } from "../host/garbage.js";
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
import type { Ticket } from "./allowance.js";
import { entryForRequest } from "./auditor.js";
import type { Call, Handlers } from "./call.js";
import type { Door } from "./door.js";
import { Exchange } from "./exchange.js";
import type { Listener } from "./listener.js";
import { Narrator } from "./narrator.js";
import { OF_A_JOB, type Tab, type Tabs } from "./tabs.js";

/** A request that has been let in. */
interface Request {
  readonly id: string;
  readonly op: Operation;
  readonly args: unknown;
  readonly body: Buffer | undefined;
  readonly tab: Tab;
  readonly ticket: Ticket;
}

/** A connection is served these with no seat. */
const STANDING: readonly Operation[] = ["hello", "authenticate", ...OF_A_JOB];

/** Answers requests, each in its own time: one that waits holds up no other. */
export class Requests {
  /** When the last request came or was answered, on the monotonic clock. */
  lastActivity = performance.now();
  /** Requests not yet answered. */
  open = 0;
  /** Called once a client that is leaving has had its answer. */
  afterGoodbye = (): void => {};
  /** Called for each answer. A request that could not be read has no operation. */
  onAnswer = (_op: Operation | undefined, _failure?: Failure): void => {};
  /** For each peer, the last of its requests that has yet to reach its handler. */
  readonly #lines = new Map<string, Promise<unknown>>();
  readonly #narrator = new Narrator();

  constructor(
    private readonly listener: Listener,
    private readonly door: Door,
    private readonly tabs: Tabs,
    private readonly handlers: Handlers,
    private readonly store: Pick<Store, "durable">,
    private readonly audit: AuditLog | undefined,
    private readonly log: Logger,
  ) {}

  /** Resolves when the listener is closed. */
  serve(): Promise<void> {
    return this.listener.receive((peer, frames) => {
      const tab = this.tabs.of(this.door.uidOf(peer));
      this.#take(peer, frames, tab);
      // The turn after a large payload lets the one before it be freed.
      return tab.allowance.isSwamped || (frames[1]?.length ?? 0) > UNASKED_BYTES;
    });
  }

  /** What is refused here has cost next to nothing, and nothing of it is kept. */
  #take(peer: string, frames: Buffer[], tab: Tab): void {
    const [header, body] = frames;
    let id: string | null = null;
    let op: Operation | undefined;
    try {
      const envelope = openEnvelope(header);
      id = envelope.id;
      op = parseOperation(envelope);
      const allowed = WITH_PAYLOAD.includes(op) ? 2 : 1;
      if (frames.length > allowed) throw malformed(`${op} came in ${frames.length} frames, and takes ${allowed}`);
      const ticket = tab.allowanceFor(op).open(peer, op, header?.length ?? 0, body?.length ?? 0);
      void this.#answer({ id, op, args: envelope.args, body, tab, ticket });
    } catch (error) {
      const failure = toFailure(error);
      tab.outbox.offer(peer, { id, error: failure });
      if (op && failure.limit) this.#record(peer, undefined, op, {}, failure);
      this.onAnswer(op, failure);
      for (const { length } of frames) discard(length);
      this.lastActivity = performance.now();
    }
  }

  async #answer(request: Request): Promise<void> {
    const { id, op, tab, ticket } = request;
    const exchange = new Exchange(ticket.peer, id, tab.outbox, this.listener, this.#narrator);
    let answer: { result?: unknown; error?: Failure };
    this.open += 1;
    try {
      answer = { result: await this.#handle(request, exchange) };
    } catch (error) {
      answer = { error: toFailure(error) };
      const note =
        (!(error instanceof QrmiError) || error.code === "storage_failed") && tab.faults.pass(performance.now());
      if (note) this.log.error({ err: error, ...note }, "request failed");
    }
    const sent = exchange.finish(answer, !ticket.isExtra);
    this.open -= 1;
    this.lastActivity = performance.now();
    this.onAnswer(op, answer.error);
    await sent;
    tab.allowanceFor(op).close(ticket);
    discard(ticket.bytes);
    if (op === "goodbye" && !answer.error) this.afterGoodbye();
  }

  /** Whatever an answer or a refusal reveals is on the disk before it is sent. */
  async #handle({ op, args: given, body, tab, ticket }: Request, exchange: Exchange): Promise<unknown> {
    const { peer, letsGo } = ticket;
    let caller: Caller | undefined;
    let args: Arguments<Operation> | undefined;
    let failure: Failure | undefined;
    const handler = this.handlers[op] as (args: Arguments<Operation>, call: Call) => unknown;
    const admit = async (): Promise<Arguments<Operation>> => {
      await tab.allowanceFor(op).start(ticket);
      if (!letsGo) tab.outbox.requireReader(peer);
      args = parseArguments(op, given);
      caller = await this.door.identify(peer, op, args);
      // Its request may have come right behind its proof, and so be on the strangers' tab.
      const own = caller && !letsGo && !STANDING.includes(op) ? this.tabs.of(caller.user.uid) : undefined;
      if (own && !own.seats.has(peer)) await own.requireSeat(peer, op, this.door.isHolder(peer));
      return this.door.admit(caller, op, args);
    };
    try {
      return await this.#inOrder(peer, admit, (admitted) => handler(admitted, exchange.toCall(caller as Caller, body)));
    } catch (error) {
      failure = toFailure(error);
      throw error;
    } finally {
      if (args || failure?.limit) this.#record(peer, caller, op, args ?? {}, failure);
      await this.store.durable();
    }
  }

  #record(peer: string, caller: Caller | undefined, op: Operation, args: object, failure?: Failure): void {
    const entry = this.audit && entryForRequest(caller, op, args, failure);
    if (!entry) return;
    const uid = this.door.uidOf(peer);
    const note = failure ? this.tabs.of(uid).refusals.pass(performance.now()) : {};
    if (!note) return;
    if (caller || uid === undefined) this.audit?.write({ ...entry, ...note });
    else void this.door.nameOf(uid).then((user) => this.audit?.write({ ...entry, user, uid, ...note }));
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
