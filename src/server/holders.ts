import type { Logger } from "pino";
import type { Broker } from "../broker/broker.js";
import type { Listener } from "./listener.js";

/** Probes in a row, a second apart, that a holder may miss: enough for a cut connection to be made again. */
const MISSES = 3;
/** The same just after the service has started, when every holder has yet to find it. */
const MISSES_AT_START = 8;
/** So many handshakes between two probes show that clients are still queuing to come back: each takes a millisecond. */
const RUSH = 10;
/** A busy site may never fall below that, so it is heeded only for so many probes after the start. */
const MAX_RUSH_PROBES = 60;

/**
 * Ends the leases and locks of clients that have gone. A probe needs no answer: it is enough that ZeroMQ still has a
 * connection to send it on. That is kept up by the client's kernel and ZeroMQ's own thread, so a holder that is busy
 * computing stays, and a dead one cannot.
 */
export class HolderWatch {
  #missesLeft: Map<string, number>;
  /** Those from before the start that have not been back since. */
  readonly #awaited: Set<string>;
  #probes = 0;
  #handshakes = 0;

  constructor(
    private readonly broker: Broker,
    private readonly listener: Listener,
    private readonly log: Logger,
  ) {
    this.#awaited = broker.holders();
    this.#missesLeft = new Map([...this.#awaited].map((holder) => [holder, MISSES_AT_START]));
  }

  /**
   * Call once a second, with the number of handshakes so far. Counting probes rather than time means that a suspended
   * service blames nobody on waking.
   */
  async probe(handshakes: number): Promise<void> {
    const isRush = ++this.#probes <= MAX_RUSH_PROBES && handshakes - this.#handshakes >= RUSH;
    this.#handshakes = handshakes;
    const missesLeft = new Map<string, number>();
    for (const holder of this.broker.holders()) {
      if (await this.listener.isConnected(holder)) this.#awaited.delete(holder);
      else if (isRush && this.#awaited.has(holder)) missesLeft.set(holder, MISSES_AT_START);
      else missesLeft.set(holder, (this.#missesLeft.get(holder) ?? MISSES) - 1);
    }
    this.#missesLeft = missesLeft;
    this.broker.setAbsent(new Set(missesLeft.keys()));
    const gone = [...missesLeft].flatMap(([holder, left]) => (left > 0 ? [] : [holder]));
    if (gone.length === 0) return;
    const who = gone.length === 1 ? "a holder has" : `${gone.length} holders have`;
    this.log.info(`${who} gone; ending their leases`);
    this.broker.dropHolders(gone, "holder-lost");
  }
}
