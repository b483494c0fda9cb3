import type { Logger } from "pino";
import type { Broker } from "../broker/broker.js";
import type { Listener } from "./listener.js";

/** Probes in a row, a second apart, that a holder may miss: enough for a cut connection to be made again. */
const MISSES = 3;
/** The same just after the service has started, when every holder has yet to find it. */
const MISSES_AT_START = 8;

/**
 * Ends the leases and locks of clients that have gone. A probe needs no answer: it is enough that ZeroMQ still has a
 * connection to send it on. That is kept up by the client's kernel and ZeroMQ's own thread, so a holder that is busy
 * computing stays, and a dead one cannot.
 */
export class HolderWatch {
  #missesLeft: Map<string, number>;

  constructor(
    private readonly broker: Broker,
    private readonly listener: Listener,
    private readonly log: Logger,
  ) {
    this.#missesLeft = new Map([...broker.holders()].map((holder) => [holder, MISSES_AT_START]));
  }

  /** Call once a second. Counting probes rather than time means that a suspended service blames nobody on waking. */
  async probe(): Promise<void> {
    const missesLeft = new Map<string, number>();
    for (const holder of this.broker.holders()) {
      if (await this.listener.send(holder, { event: "probe" })) continue;
      missesLeft.set(holder, (this.#missesLeft.get(holder) ?? MISSES) - 1);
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
