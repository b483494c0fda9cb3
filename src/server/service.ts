import { setTimeout as sleep } from "node:timers/promises";
import { destination, type Logger, pino } from "pino";
import { BACKEND_TYPES, createBackend } from "../backends/types.js";
import { Broker, type Resource } from "../broker/broker.js";
import { parseResources } from "../config/resources.js";
import { QrmiError } from "../core/errors.js";
import { readText } from "../host/files.js";
import { durationSetting, type Environment } from "../host/settings.js";
import { removeNotice, socketPath, writeNotice } from "../protocol/address.js";
import type { StateClaim } from "../store/claim.js";
import { Store } from "../store/store.js";
import { createHandlers } from "./handlers.js";
import { HolderWatch } from "./holders.js";
import { Listener } from "./listener.js";
import { Requests } from "./requests.js";
import { privateEndpoint } from "./socket-folder.js";

/** Two lanes, so that one long simulation does not hold up the user's other programs. */
const DEFAULT_CONFIG = "name=local type=simulator lanes=2";

export interface ServiceOptions {
  readonly configFile?: string | undefined;
  readonly stateFolder: string;
  readonly cacheFolder: string;
  readonly claim: StateClaim;
  readonly listen: readonly string[];
  /** Started by a client rather than a person, so it exits when idle. */
  readonly embedded: boolean;
  readonly env: Environment;
  readonly stop: AbortSignal;
  onReady(endpoints: readonly string[], resources: readonly string[]): void;
}

/** Runs the service until it is told to stop or, if embedded, has nothing left to do. */
export async function runService(options: ServiceOptions): Promise<void> {
  const { configFile, stateFolder, cacheFolder, env } = options;
  const text = configFile ? readText(configFile) : DEFAULT_CONFIG;
  const definitions = parseResources(text, configFile ?? "(default config)", BACKEND_TYPES);
  const idleMs = durationSetting(env, "QRMI_IDLE_SECONDS", 300);
  const log = createLogger(env);

  const store = new Store(stateFolder);
  const listener = new Listener();
  const resources: Resource[] = [];
  let broker: Broker | undefined;
  try {
    const endpoints = options.listen.length > 0 ? options.listen : [privateEndpoint(stateFolder)];
    removeNotice(stateFolder);
    for (const endpoint of endpoints) await listener.bind(endpoint);
    for (const definition of definitions) {
      resources.push({ definition, backend: createBackend(definition, { log, env, stateFolder, cacheFolder }) });
    }
    broker = new Broker(store, resources, log);
    const requests = new Requests(listener, createHandlers(broker, options.embedded), log);
    writeNotice(stateFolder, listener.endpoints.find(socketPath) ?? (listener.endpoints[0] as string));
    if (!listener.endpoints.every(socketPath))
      log.warn("any user of this machine can connect over TCP, and acts as you");
    options.onReady(listener.endpoints, [...broker.resources.keys()]);

    const parts = { broker, listener, requests, log };
    log.info(`stopping: ${await Promise.race([requests.serve(), supervise(parts, options, idleMs)])}`);
  } finally {
    listener.close();
    await (broker ? broker.close() : Promise.all(resources.map(({ backend }) => backend.close())));
    store.close();
  }
}

interface Parts {
  readonly broker: Broker;
  readonly listener: Listener;
  readonly requests: Requests;
  readonly log: Logger;
}

/** The service's once-a-second duties. Resolves with the reason to stop. */
async function supervise(parts: Parts, { claim, embedded, stop }: ServiceOptions, idleMs: number): Promise<string> {
  const { broker, listener, requests, log } = parts;
  const holders = new HolderWatch(broker, listener, log);
  let lastBusy = performance.now();
  for (;;) {
    await sleep(1000, undefined, { signal: stop }).catch(() => {});
    if (stop.aborted) return "told to";
    if (!claim.isIntact()) return "the state folder was deleted";
    await holders.probe().catch((error: unknown) => log.error({ err: error }, "cannot end a lease; will try again"));
    if (!embedded) continue;

    // Clients start another, which makes a new socket and takes up the stored state.
    if (!listener.isReachable()) return "the socket was deleted";
    if (!broker.isIdle() || requests.open > 0) lastBusy = performance.now();
    const idleFor = performance.now() - Math.max(lastBusy, requests.lastActivity);
    // If it cannot run tasks it makes way at once, so that the next client's mended environment takes effect.
    const useless = [...broker.resources.values()].every(({ backend }) => backend.describe().trouble !== null);
    if (idleFor > Math.max(useless ? 0 : idleMs, 500)) return useless ? "no resource works" : "idle";
  }
}

function createLogger(env: Environment): Logger {
  const level = env.QRMI_LOG_LEVEL?.toLowerCase() || "info";
  if (!["debug", "info", "warn", "error"].includes(level)) {
    throw new QrmiError("invalid_config", `QRMI_LOG_LEVEL must be debug, info, warn or error, not "${level}".`);
  }
  // A full disk or a closed pipe costs log lines, not the service.
  const stream = destination({ dest: 2, sync: true, maxLength: 1 << 20 }).on("error", () => {});
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters }, stream);
}
