import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, existsSync, openSync, readFileSync, renameSync, statSync } from "node:fs";
import { connect } from "node:net";
import { dirname, join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { uptimeMs } from "../host/clock.js";
import { makeFolder } from "../host/files.js";
import { builtFor, QRUN_MAIN } from "../host/package.js";
import { type Environment, embeddedStateFolder, homeFolder } from "../host/settings.js";
import {
  EXIT_ALREADY_RUNNING,
  findService,
  isPrivateFolder,
  MAX_LOG_BYTES,
  readNotice,
  socketPath,
} from "../protocol/address.js";

const START_TIMEOUT_MS = 60_000;

/**
 * The endpoint of this user's embedded service, which is started if it is not up. Clients that race each start a
 * process; the state folder's lock lets one of them become the service.
 */
export async function ensureEmbedded(env: Environment, signal?: AbortSignal): Promise<string> {
  if (env.QRMI_STARTER) return askStarter(env.QRMI_STARTER, signal);
  const folder = embeddedStateFolder(env);
  const logFile = join(folder, "service.log");
  const deadline = uptimeMs() + START_TIMEOUT_MS;
  let attempt: Attempt | undefined;

  for (;;) {
    const service = await findService(folder);
    if (service) {
      if (attempt && attempt.child.pid !== service.pid) attempt.child.kill("SIGKILL");
      return service.endpoint;
    }
    const exit = attempt && (attempt.child.exitCode ?? attempt.child.signalCode);
    if (attempt && typeof exit === "number" && exit !== 0 && exit !== EXIT_ALREADY_RUNNING) {
      const printed = readFileSync(logFile).subarray(attempt.logOffset).toString();
      const cause = /^(?:qrun|\w*Error): (.*)/m.exec(printed)?.[1] ?? `it exited with code ${exit}.`;
      throw new QrmiError("service_unavailable", `the embedded service did not start: ${cause} See ${logFile}.`);
    }
    if (uptimeMs() > deadline) throw unreachable(folder, logFile);
    // The loser of a race tries again after a while, since the winner may have been a service on its way out.
    if (!attempt || (exit !== null && uptimeMs() > attempt.at + 1000)) attempt = start(env, folder, logFile);
    await sleep(20, undefined, signal && { signal });
  }
}

/** The endpoint of an embedded service that looks to be up. Asking it would take as long again as connecting. */
export function likelyEmbedded(env: Environment): string | undefined {
  const notice = env.QRMI_STARTER ? undefined : readNotice(embeddedStateFolder(env));
  const path = socketPath(notice?.endpoint ?? "");
  const looksUp = path && isPrivateFolder(dirname(path)) && existsSync(path) && existsSync(`/proc/${notice?.pid}`);
  return looksUp ? notice?.endpoint : undefined;
}

/** For one who wants it for resources that their variables define, and so may never need the simulator. */
export function embeddedByName(env: Environment): Promise<string> {
  return ensureEmbedded({ ...env, QRMI_WARM_UP: "no" });
}

/** In a container, a process outside runs `qrun endpoint` for whoever connects. */
async function askStarter(path: string, signal: AbortSignal | undefined): Promise<string> {
  let answer: string;
  try {
    answer = await text(connect({ path, ...(signal && { signal }) }));
  } catch (error) {
    signal?.throwIfAborted();
    answer = `the embedded service cannot be started from this container, whose first command has ended (${codeOf(error)}).`;
  }
  const endpoint = /^ipc:\/\/.+/m.exec(answer)?.[0];
  if (endpoint) return endpoint;
  throw new QrmiError(
    "service_unavailable",
    answer.trim().replace(/^qrun: /, "") || "the embedded service did not start.",
  );
}

interface Attempt {
  readonly child: ChildProcess;
  readonly at: number;
  readonly logOffset: number;
}

function start(env: Environment, folder: string, logFile: string): Attempt {
  let log: number;
  try {
    makeFolder(folder, 0o700);
    if ((statSync(logFile, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_BYTES)
      renameSync(logFile, `${logFile}.old`);
    log = openSync(logFile, "a", 0o600);
  } catch (error) {
    throw new QrmiError(
      "service_unavailable",
      `the embedded service cannot use ${folder}: ${causeOf(error)}. Set QRMI_HOME to a folder that you can write.`,
    );
  }
  const logOffset = statSync(logFile).size;
  const python = env.QRMI_PYTHON?.includes("/") ? resolve(env.QRMI_PYTHON) : env.QRMI_PYTHON;
  // On a cluster, each user loads the Node of their choice, and shares one installation.
  const node = builtFor() ?? process.execPath;
  const child = spawn(node, [QRUN_MAIN, "serve", "--embedded"], {
    // It outlives this client, so it keeps neither its folder, its terminal nor its pipes.
    cwd: "/",
    detached: true,
    stdio: ["ignore", log, log],
    env: { ...env, QRMI_HOME: homeFolder(env), QRMI_PYTHON: python },
  });
  closeSync(log);
  child.on("error", () => {}).unref();
  return { child, at: uptimeMs(), logOffset };
}

function unreachable(folder: string, logFile: string): QrmiError {
  const notice = readNotice(folder);
  const cause = notice
    ? `process ${notice.pid} seems to hold ${folder}, but its socket ${notice.endpoint} cannot be reached from here. ` +
      "If this job has a /tmp of its own, give it its own QRMI_HOME."
    : `See ${logFile}.`;
  return new QrmiError("service_unavailable", `the embedded service did not come up. ${cause}`);
}
