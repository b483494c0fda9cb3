import type { QrmiError } from "../core/errors.js";
import { atLimit, type Limits } from "../core/limits.js";
import type { Operation } from "../protocol/requests.js";
import { Pace } from "./pace.js";

/** These give something back, so no limit refuses them or holds them to the rate. */
export const LETTING_GO: readonly Operation[] = ["lease.release", "lock.release", "task.cancel", "goodbye"];

/** Any connection may have so many requests open, so that a runaway program does not shut out its user's others. */
const ALWAYS_OPEN = 8;
/** A request is slowed by up to this, and beyond it refused. */
const MAX_DELAY_SECONDS = 60;
/** A header counts as one more request for each of these. */
const HEADER_BYTES_EACH = 4096;

/** One connection's open requests. */
interface Line {
  open: number;
  /** The number of the latest. */
  last: number;
  /** Those up to this number that have not started make way for a release. */
  shedding?: { readonly last: number; readonly refusal: QrmiError };
}

/** An open request. */
export interface Ticket {
  readonly peer: string;
  readonly line: Line;
  readonly number: number;
  readonly weight: number;
  readonly bytes: number;
  readonly letsGo: boolean;
  /** It has been let in past a limit. */
  readonly isExtra: boolean;
  hasStarted: boolean;
}

/** What one user has under way in the service, over all their connections. */
export class Allowance {
  readonly #pace: Pace;
  readonly #lines = new Map<string, Line>();
  #open = 0;
  #unstarted = 0;
  #bytes = 0;

  constructor(private readonly limits: () => Limits) {
    this.#pace = new Pace(() => limits().max_requests_per_second);
  }

  /** Only requests that cannot be refused lead to this. They must then be read no faster than they are answered. */
  get isSwamped(): boolean {
    return this.#unstarted > 2 * this.limits().max_open_requests;
  }

  /** Throws at a limit. Otherwise `close` must follow. */
  open(peer: string, op: Operation, headerBytes: number, bytes: number): Ticket {
    const line = this.#lines.get(peer) ?? { open: 0, last: 0 };
    const letsGo = LETTING_GO.includes(op);
    const refusal = line.open < ALWAYS_OPEN ? undefined : this.#whyFull();
    if (refusal && !letsGo) throw refusal;
    const most = this.limits().max_in_flight_bytes;
    // One payload always passes, or a low limit would have its client try for ever.
    if (bytes > 0 && this.#bytes > 0 && this.#bytes + bytes > most) {
      throw atLimit("max_in_flight_bytes", most, `this would put ${this.#bytes + bytes} bytes of yours in flight`);
    }
    if (refusal) {
      line.shedding = { last: line.last, refusal };
      this.#pace.waive(peer);
    }
    const weight = 1 + Math.floor(headerBytes / HEADER_BYTES_EACH);
    this.#lines.set(peer, line);
    line.open += weight;
    this.#open += weight;
    this.#unstarted += weight;
    this.#bytes += bytes;
    return { peer, line, number: ++line.last, weight, bytes, letsGo, isExtra: !!refusal, hasStarted: false };
  }

  /** Resolves when it is the request's turn. Call it for one request of a connection at a time. */
  async start(ticket: Ticket): Promise<void> {
    const { peer, line, number, weight, letsGo } = ticket;
    const refusal = (): QrmiError | undefined =>
      !letsGo && line.shedding && number <= line.shedding.last ? line.shedding.refusal : undefined;
    const turn = this.#pace.turn(peer, letsGo || refusal() ? 0 : weight);
    if (turn) await turn;
    ticket.hasStarted = true;
    this.#unstarted -= weight;
    if (refusal()) throw refusal();
  }

  close({ peer, line, weight, bytes, hasStarted }: Ticket): void {
    line.open -= weight;
    if (line.open === 0) this.#lines.delete(peer);
    this.#open -= weight;
    if (!hasStarted) this.#unstarted -= weight;
    this.#bytes -= bytes;
  }

  #whyFull(): QrmiError | undefined {
    const { max_open_requests: open, max_requests_per_second: rate } = this.limits();
    if (this.#open >= open) return atLimit("max_open_requests", open, `you have ${this.#open} requests unanswered`);
    if (this.#unstarted < rate * MAX_DELAY_SECONDS) return undefined;
    return atLimit("max_requests_per_second", rate, `${this.#unstarted} requests of yours are waiting their turn`);
  }
}
