import { destination, type Logger, pino } from "pino";
import type { BackendContext } from "../backends/backend.js";
import { Preparer } from "../backends/simulator/preparer.js";
import { createBackend } from "../backends/types.js";
import { Broker } from "../broker/broker.js";
import type { Verdict } from "../broker/ledger.js";
import type { Resource } from "../broker/resources.js";
import { causeOf, QrmiError } from "../core/errors.js";
import { harmlessJson } from "../core/harmless.js";
import { durationSetting, type Environment, flagSetting } from "../host/settings.js";
import { removeNotice, socketPath, writeNotice } from "../protocol/address.js";
import { Cluster } from "../slurm/cluster.js";
import { findMungeSocket } from "../slurm/conf.js";
import { Follower } from "../slurm/follower.js";
import { AuditLog } from "../store/audit.js";
import type { StateClaim } from "../store/claim.js";
import { Keys } from "../store/keys.js";
import { Store } from "../store/store.js";
import { entryForVerdict } from "./auditor.js";
import { Descriptors } from "./descriptors.js";
import { Door } from "./door.js";
import { createHandlers } from "./handlers.js";
import { Identities } from "./identities.js";
import { Listener } from "./listener.js";
import type { HttpAddress } from "./monitor/http.js";
import type { Monitor } from "./monitor/monitor.js";
import { OwnResources } from "./own-resources.js";
import { loadConfig, Reloader } from "./reload.js";
import { Requests } from "./requests.js";
import { privateEndpoint } from "./socket-folder.js";
import { supervise } from "./supervise.js";
import { Tabs } from "./tabs.js";
import { Users } from "./users.js";

export interface ServiceOptions {
  readonly configFile?: string | undefined;
  readonly stateFolder: string;
  readonly cacheFolder: string;
  readonly claim: StateClaim;
  readonly listen: readonly string[];
  /** Started by a client rather than a person, so it exits when idle. */
  readonly embedded: boolean;
  /** Follows the cluster that SLURM_CONF or the default path names. */
  readonly slurm: boolean;
  /** Where to serve the metrics and the status page, and whether that names users. */
  readonly http?: { readonly address: HttpAddress; readonly showsNames: boolean } | undefined;
  readonly env: Environment;
  readonly stop: AbortSignal;
  /** `reload` reads the config again, and logs any failure. */
  onReady(endpoints: readonly string[], resources: readonly string[], reload: () => void, page?: string): void;
}

/** Runs the service until it is told to stop or, if embedded, has nothing left to do. */
export async function runService(options: ServiceOptions): Promise<void> {
  const { configFile, stateFolder, cacheFolder, embedded, env } = options;
  const log = createLogger(env);
  const confines = flagSetting(env, "QRMI_CONFINE_WORKERS", !embedded);
  let monitor: Monitor | undefined;
  const context: BackendContext = {
    log,
    env,
    stateFolder,
    cacheFolder,
    secrets: confines ? new Set([stateFolder]) : undefined,
    onVendorCall: (resource, outcome) => monitor?.counters.called(resource, outcome),
  };
  const { definitions, rules } = loadConfig(configFile, context);
  const idleMs = durationSetting(env, "QRMI_IDLE_SECONDS", 300);
  const pollMs = Math.max(durationSetting(env, "QRMI_SLURM_POLL_SECONDS", 5), 100);
  if (options.slurm && options.listen.length === 0) {
    throw new QrmiError("invalid_config", "--slurm needs a --listen that jobs can reach, such as tcp://0.0.0.0:6830.");
  }
  const cluster = options.slurm ? new Cluster(env) : undefined;
  const mungeSocket = env.QRMI_MUNGE_SOCKET || (cluster ? await findMungeSocket(env, cluster) : null);
  const keys = await Keys.open(stateFolder);
  const preparer = new Preparer(context);
  const onAuditError = (error: unknown): void => log.error(`cannot write to the audit log: ${causeOf(error)}`);
  const audit = embedded ? undefined : new AuditLog(stateFolder, onAuditError);
  const onVerdict = (verdict: Verdict): void => {
    const entry = entryForVerdict(verdict);
    if (!entry || !audit) return;
    // Slurm bounds how many jobs a user starts.
    const note =
      "lease" in verdict && verdict.lease.job ? {} : tabs.of(entry.uid ?? undefined).verdicts.pass(performance.now());
    if (note) audit.write({ ...entry, ...note });
  };

  const store = new Store(stateFolder);
  const descriptors = new Descriptors(log);
  const listener = new Listener(keys);
  const tabs = new Tabs(listener, () => (broker?.gate.rules ?? rules).limits);
  const identities = new Identities(
    { socket: mungeSocket, publicKey: keys.publicKey },
    () => descriptors.hasRoomForClient(),
    (uid) => tabs.of(uid).seats,
  );
  const own = embedded && options.listen.length === 0 ? new OwnResources(context) : undefined;
  const resources: Resource[] = [];
  const stopped = new AbortController();
  let broker: Broker | undefined;
  try {
    const endpoints = options.listen.length > 0 ? options.listen : [privateEndpoint(stateFolder)];
    removeNotice(stateFolder);
    if (options.http) {
      monitor = await (await import("./monitor/monitor.js")).Monitor.open({ ...options.http, stateFolder, log });
    }
    await identities.open();
    for (const endpoint of endpoints) await listener.bind(endpoint, options.listen.length > 0);
    if (options.listen.some(socketPath)) descriptors.guard((isShut) => listener.setShut(isShut), stopped.signal);
    for (const definition of definitions) {
      resources.push({ definition, backend: await createBackend(definition, context) });
    }
    resources.push(...((await own?.restore()) ?? []));
    broker = new Broker(store, resources, log, { rules, followsSlurm: options.slurm, onVerdict });
    const slurm = cluster && new Follower(cluster, broker, keys, log);
    void slurm?.follow(pollMs, stopped.signal);
    const reloader = new Reloader(configFile, broker, context);
    const parts = { broker, store, preparer, reloader, keys, own, audit, slurm };
    const handlers = createHandlers({ ...parts, embedded, mungeSocket });
    const door = new Door(identities, new Users(env, embedded), broker, slurm, own);
    const requests = new Requests(listener, door, tabs, handlers, store, audit, log);
    monitor?.watch({ broker, store, requests, identities, listener, descriptors, reloader, cluster, slurm });
    writeNotice(stateFolder, listener.endpoints.find(socketPath) ?? (listener.endpoints[0] as string));
    const reload = (): void =>
      void reloader.reload().catch((error: unknown) => log.error(`config not reloaded: ${causeOf(error)}`));
    options.onReady(listener.endpoints, broker.resources.offered(), reload, monitor?.url);

    const supervised = supervise({
      ...options,
      stop: AbortSignal.any([options.stop, stopped.signal]),
      broker,
      own,
      listener,
      identities,
      requests,
      log,
      idleMs,
    });
    const reason = await Promise.race([requests.serve(), supervised, store.failure]);
    if (reason instanceof QrmiError) throw reason;
    log.info(`stopping: ${reason}`);
  } finally {
    stopped.abort();
    const saved = monitor?.stop();
    listener.close();
    identities.close();
    if (broker) await own?.tidy(broker, true).catch((error: unknown) => log.error(causeOf(error)));
    await (broker ? broker.close() : Promise.all(resources.map(({ backend }) => backend.close())));
    await preparer.close();
    await store.close();
    // Requests that are still under way now fail on the closed store. That is no fault: their clients send them again.
    log.level = "silent";
    await saved;
    monitor?.close();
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
  const hooks = { streamWrite: harmlessJson };
  return pino({ level, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters, hooks }, stream);
}
