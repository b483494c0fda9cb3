import { destination, type Logger, pino } from "pino";
import { Preparer } from "../backends/simulator/preparer.js";
import { createBackend } from "../backends/types.js";
import { Broker } from "../broker/broker.js";
import type { Resource } from "../broker/resources.js";
import { causeOf, QrmiError } from "../core/errors.js";
import { durationSetting, type Environment } from "../host/settings.js";
import { removeNotice, socketPath, writeNotice } from "../protocol/address.js";
import type { StateClaim } from "../store/claim.js";
import { Store } from "../store/store.js";
import { createHandlers } from "./handlers.js";
import { Listener } from "./listener.js";
import { loadConfig, Reloader } from "./reload.js";
import { Requests } from "./requests.js";
import { privateEndpoint } from "./socket-folder.js";
import { supervise } from "./supervise.js";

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
  /** `reload` reads the config again, and logs any failure. */
  onReady(endpoints: readonly string[], resources: readonly string[], reload: () => void): void;
}

/** Runs the service until it is told to stop or, if embedded, has nothing left to do. */
export async function runService(options: ServiceOptions): Promise<void> {
  const { configFile, stateFolder, cacheFolder, env } = options;
  const log = createLogger(env);
  const context = { log, env, stateFolder, cacheFolder };
  const { definitions } = loadConfig(configFile, context);
  const idleMs = durationSetting(env, "QRMI_IDLE_SECONDS", 300);
  const preparer = new Preparer(context);

  const store = new Store(stateFolder);
  const listener = new Listener();
  const resources: Resource[] = [];
  const stopped = new AbortController();
  let broker: Broker | undefined;
  try {
    const endpoints = options.listen.length > 0 ? options.listen : [privateEndpoint(stateFolder)];
    removeNotice(stateFolder);
    for (const endpoint of endpoints) await listener.bind(endpoint);
    for (const definition of definitions) {
      resources.push({ definition, backend: await createBackend(definition, context) });
    }
    broker = new Broker(store, resources, log);
    const reloader = new Reloader(configFile, broker, context);
    const handlers = createHandlers(broker, preparer, reloader, options.embedded);
    const requests = new Requests(listener, handlers, store, log);
    writeNotice(stateFolder, listener.endpoints.find(socketPath) ?? (listener.endpoints[0] as string));
    if (!listener.endpoints.every(socketPath))
      log.warn("any user of this machine can connect over TCP, and acts as you");
    options.onReady(listener.endpoints, broker.resources.offered(), () => {
      reloader.reload().catch((error: unknown) => log.error(`config not reloaded: ${causeOf(error)}`));
    });

    const supervised = supervise({
      ...options,
      stop: AbortSignal.any([options.stop, stopped.signal]),
      broker,
      listener,
      requests,
      log,
      idleMs,
    });
    const reason = await Promise.race([requests.serve(), supervised, store.failure]);
    if (reason instanceof QrmiError) throw reason;
    log.info(`stopping: ${reason}`);
  } finally {
    stopped.abort();
    listener.close();
    await (broker ? broker.close() : Promise.all(resources.map(({ backend }) => backend.close())));
    await preparer.close();
    await store.close();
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
