/** Puts an emulator together, and runs it until it is told to stop. */
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { hostname } from "node:os";
import { join } from "node:path";
import { pino } from "pino";
import { QrmiError } from "../core/errors.js";
import { type Environment, homeFolder } from "../host/settings.js";
import { controlRoutes } from "./control.js";
import { Bucket } from "./direct-access/bucket.js";
import { Moto } from "./direct-access/moto.js";
import { DirectAccess } from "./direct-access/service.js";
import { Gateway } from "./gateway.js";
import { listen } from "./http.js";
import { Iam } from "./iam.js";
import { QiskitRuntime } from "./qiskit-runtime/service.js";
import { type Context, Qpu } from "./qpu.js";
import type { Parts } from "./service.js";
import type { Access, EmulatorType, Settings } from "./settings.js";

export interface Surroundings {
  readonly env: Environment;
  readonly stop: AbortSignal;
  /** Runs the start-up, and shows what it is waiting for. */
  showingProgress(work: (onProgress: (progress: string) => void) => Promise<unknown>): Promise<unknown>;
  onReady(access: Access): void;
}

export async function emulate(type: EmulatorType, settings: Settings, surroundings: Surroundings): Promise<void> {
  const { env, stop } = surroundings;
  const context = contextFor(env);
  const qpus = settings.backends.map((name) => new Qpu(name, settings, context));
  const parts: Parts = { settings, qpus, takeFaults: () => gateway.faults.forTask() };
  const bucket = type === "direct-access" ? new Bucket() : null;
  const service = bucket ? new DirectAccess(parts, bucket) : new QiskitRuntime(parts);
  const iam = new Iam(settings.keys, settings.tokenSeconds);
  const gateway: Gateway = new Gateway(service, iam);
  const control = controlRoutes(parts, service, gateway, iam);
  for (const spec of settings.faults) gateway.faults.armShort(spec);

  const moto = new Moto(context);
  const startUp = (onProgress: (progress: string) => void): Promise<unknown> =>
    Promise.all([
      qpus[0]?.warmUp(stop, onProgress),
      bucket && (async () => bucket.create(settings.s3 ?? (await moto.start(onProgress))))(),
    ]);
  const stopped = stop.aborted ? Promise.resolve() : once(stop, "abort");
  // With a fixed port a client may come early. Its request waits until there is a bucket to answer it with.
  let open = (): void => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  const server = await listen(settings.port, async (request) => {
    await opened;
    return request.path.startsWith("/emulator/") ? control(request) : gateway.answer(request);
  });

  try {
    await surroundings.showingProgress((onProgress) => Promise.race([stopped, startUp(onProgress)]));
    if (stop.aborted) return;
    open();
    surroundings.onReady(service.access(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
    await Promise.race([stopped, moto.ended]);
    if (!stop.aborted) throw new QrmiError("backend_unavailable", "moto's S3 server has ended, so the emulator stops.");
  } finally {
    server.close();
    server.closeAllConnections();
    service.forget();
    bucket?.close();
    await Promise.all([moto.close(), ...qpus.map((qpu) => qpu.close())]);
  }
}

function contextFor(env: Environment): Context {
  const cacheFolder = homeFolder(env);
  // An emulator keeps no state. The name only tells its half-made Python environments from those of other processes.
  const stateFolder = join(cacheFolder, `emulator-${hostname()}-${process.pid}`);
  return { log: pino({ level: "silent" }), env, cacheFolder, stateFolder };
}
