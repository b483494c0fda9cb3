/** What a program in a container needs to reach its QPUs: the lease, the service, munge and our Python package. */
import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { configuredEndpoint } from "../client/locate.js";
import { step } from "../containers/runtime/plan.js";
import { type Additions, bindMount, type Changes, combined, type Mount } from "../containers/start/request.js";
import { causeOf } from "../core/errors.js";
import { PACKAGE_ROOT, QRUN_MAIN } from "../host/package.js";
import { findProgram } from "../host/programs.js";
import { DEFAULT_MUNGE_SOCKET, type Environment, flagSetting } from "../host/settings.js";
import { isPrivateFolder, ownSocketFolder, socketPath } from "../protocol/address.js";
import { jobLease } from "../protocol/job-environment.js";

/** Where a container sees what it is lent of the host. */
export const LENT = "/run/qrmi-host";

export const PYTHON_PACKAGE = "bindings/python/src/qrmi";

const OF_THE_JOB = /^(QRMI_|SLURM_(JOB_)?QPU_|SLURM_(JOB_ID|CLUSTER_NAME|RESTART_COUNT|PROCID|STEP_\w+|ARRAY_\w+)$)/;
const OF_THE_HOST = /^QRMI_(HOME|CONFIG_DIR|QRUN|(CLIENT_)?PYTHON)$/;
/** A user's own key for a vendor, in any of its spellings. */
const OWN_KEY = /^(QISKIT_IBM_|(.+_)?QRMI_IBM_)/;

export interface Inside {
  /** If not, it has the host's own files, and needs no mounts. */
  readonly isImage: boolean;
  readonly hasOwnNetwork: boolean;
}

export const givesAccess = (env: Environment): boolean => flagSetting(env, "QRMI_CONTAINER_ACCESS", true);

/** A container that covers /run with a folder of its own still starts, and is told what it lacks. */
export const lend = (source: string, target: string): Mount => bindMount(source, target, ["ro", "nofail"], "QRMI");

export function serviceAccess(env: Environment, inside: Inside): Additions {
  const chosen = (keep: (name: string) => boolean, value: (name: string) => string | undefined): Changes =>
    Object.fromEntries(Object.keys(env).flatMap((name) => (keep(name) ? [[name, value(name)]] : [])));
  if (!givesAccess(env)) {
    const withheld = chosen(
      (name) => name.startsWith("QRMI_") || OWN_KEY.test(name),
      () => undefined,
    );
    return combined({ env: withheld }, noService("this container was started with QRMI_CONTAINER_ACCESS=no."));
  }
  // A lease has its owner's key already. Without one, a task that lacked the key would be run on the site's.
  const passes = (name: string): boolean =>
    OWN_KEY.test(name) ? !jobLease(env) : OF_THE_JOB.test(name) && !OF_THE_HOST.test(name);
  return combined({ env: chosen(passes, (name) => env[name]) }, pythonPackage(inside), service(env, inside));
}

function pythonPackage({ isImage }: Inside): Additions {
  const own = join(PACKAGE_ROOT, dirname(PYTHON_PACKAGE));
  const folder = isImage ? `${LENT}/python` : own;
  return {
    mounts: isImage ? [lend(`${own}/qrmi`, `${folder}/qrmi`)] : [],
    paths: [{ name: "PYTHONPATH", folder, at: "back" }],
  };
}

/** A program that needs no QPU still runs. One that does is told why it has none, and never gets a simulator. */
const noService = (why: string): Additions => ({ env: { QRMI_ENDPOINT: undefined, QRMI_NO_SERVICE: why } });

function service(env: Environment, inside: Inside): Additions {
  let endpoint: string | undefined;
  try {
    endpoint = configuredEndpoint(env);
  } catch (error) {
    return noService(causeOf(error));
  }
  if (!endpoint) return embedded(env, inside);
  const path = socketPath(endpoint);
  if (inside.hasOwnNetwork && (!path || path.startsWith("@")))
    return noService("this container has a network of its own, so it cannot reach the service. Start it without one.");
  if (!path) return combined({ env: { QRMI_ENDPOINT: endpoint } }, munge(env, inside));
  if (path.startsWith("@")) return { env: { QRMI_ENDPOINT: endpoint } };
  const { shown, mounts } = lentSocket(path, "service", inside);
  return { env: { QRMI_ENDPOINT: `ipc://${shown}` }, mounts };
}

/** The folder is mounted, and not the socket, which is a new file after each restart. */
function lentSocket(given: string, name: string, { isImage }: Inside): { shown: string; mounts: Mount[] } {
  const path = resolve(given);
  if (!isImage || !existsSync(dirname(path))) return { shown: path, mounts: [] };
  return { shown: join(LENT, name, basename(path)), mounts: [lend(dirname(path), join(LENT, name))] };
}

function munge(env: Environment, inside: Inside): Additions {
  const path = env.QRMI_MUNGE_SOCKET || DEFAULT_MUNGE_SOCKET;
  const { shown, mounts } = lentSocket(path, "munge", inside);
  return mounts.length > 0 ? { env: { QRMI_MUNGE_SOCKET: shown }, mounts } : {};
}

/**
 * The embedded service runs outside, where Node and Aer are. It starts only when a program asks, and again after it has
 * gone idle: a small companion of the command runs `qrun endpoint` for each connection to QRMI_STARTER.
 */
function embedded(env: Environment, { isImage }: Inside): Additions {
  const qrun = qrunOnHost(env);
  if (qrun.length === 0 && !env.QRMI_STARTER)
    return noService("this machine has no qrun to start a simulator, and QRMI_ENDPOINT names no service.");
  const folder = env.QRMI_STARTER ? dirname(env.QRMI_STARTER) : ownSocketFolder();
  if (!env.QRMI_STARTER && !isPrivateFolder(folder))
    return noService(
      `${folder} is not a private folder of yours, so the embedded service cannot be reached through it.`,
    );
  const mounts = isImage ? [lend(folder, folder)] : [];
  if (env.QRMI_STARTER) return { mounts };
  const path = join(folder, `starter-${process.pid}-${Math.random().toString(36).slice(2, 8)}`);
  const attend = step("attend", ["qrmi-starter", path, ...qrun, "endpoint"], `cannot listen at ${path}`);
  return { env: { QRMI_STARTER: path }, mounts, before: [{ ...attend, mode: "may" }] };
}

/** A bundle has no simulator, and needs the machine's own QRMI for one. Empty if there is none. */
function qrunOnHost(env: Environment): string[] {
  if (existsSync(QRUN_MAIN)) return [process.execPath, QRUN_MAIN];
  const found = env.QRMI_QRUN?.includes("/") ? resolve(env.QRMI_QRUN) : findProgram(env.QRMI_QRUN || "qrun", env);
  return found ? [found] : [];
}
