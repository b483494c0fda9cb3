import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Broker } from "../broker/broker.js";
import type { StateClaim } from "../store/claim.js";
import { HolderWatch } from "./holders.js";
import { Housekeeper } from "./housekeeper.js";
import type { Identities } from "./identities.js";
import type { Listener } from "./listener.js";
import type { OwnResources } from "./own-resources.js";
import type { Requests } from "./requests.js";

/** However short the setting, the client that started the service gets this long to connect. */
const MIN_LIFE_MS = 2000;
/** Seconds between two sweeps of the clients that have gone. */
const SWEEP_TICKS = 60;

interface Parts {
  readonly broker: Broker;
  readonly own: OwnResources | undefined;
  readonly listener: Listener;
  readonly identities: Identities;
  readonly requests: Requests;
  readonly claim: StateClaim;
  readonly stateFolder: string;
  readonly log: Logger;
  readonly embedded: boolean;
  readonly idleMs: number;
  readonly stop: AbortSignal;
}

/** The service's once-a-second duties. Resolves with the reason to stop. */
export async function supervise(parts: Parts): Promise<string> {
  const { broker, listener, identities, requests, claim, log, embedded, idleMs, stop } = parts;
  const holders = new HolderWatch(broker, listener, log);
  const housekeeper = new Housekeeper(broker.tasks.keeping, log, embedded ? parts.stateFolder : undefined);
  const began = performance.now();
  let lastBusy = began;
  const isIdle = (): boolean => broker.isIdle() && requests.open === 0;
  // An embedded service that cannot run tasks makes way, so that the next client's mended environment takes effect.
  const isUseless = (): boolean =>
    [...broker.resources.byName.values()].every(({ backend }) => backend.describe().trouble);
  const wake = new AbortController();
  stop.addEventListener("abort", () => wake.abort("told to"));
  if (stop.aborted) wake.abort("told to");
  requests.afterGoodbye = () => {
    if (embedded && isIdle() && isUseless()) wake.abort("no resource works");
  };

  for (let tick = 1; ; tick++) {
    await sleep(1000, undefined, { signal: wake.signal }).catch(() => {});
    if (wake.signal.aborted) return wake.signal.reason;
    if (!claim.isIntact()) return "the state folder was deleted";
    void housekeeper.tick();
    await holders
      .probe(identities.handshakes)
      .catch((error: unknown) => log.error({ err: error }, "cannot end a lease; will try again"));
    if (tick % SWEEP_TICKS === 0) await identities.sweep((peer) => listener.isConnected(peer));
    if (!embedded) continue;
    await parts.own?.tidy(broker);

    // Clients start another, which makes a new socket and takes up the stored state.
    if (!listener.isReachable()) return "the socket was deleted";
    const now = performance.now();
    if (!isIdle()) lastBusy = now;
    const idleFor = now - Math.max(lastBusy, requests.lastActivity);
    if (now - began > MIN_LIFE_MS && idleFor > (isUseless() ? 500 : idleMs)) return "idle";
  }
}
