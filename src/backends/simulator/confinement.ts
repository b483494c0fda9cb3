/** On a site, a worker reads the circuits of users who must not reach the service's keys, state or network. */
import { existsSync, lstatSync, readlinkSync, realpathSync } from "node:fs";
import { availableParallelism } from "node:os";
import { basename, delimiter, dirname, isAbsolute, join, resolve } from "node:path";
import { z } from "zod";
import type { CommandLine } from "../../containers/runtime/launcher.js";
import { whyNoNamespaces } from "../../containers/runtime/probe.js";
import { sandboxCommand } from "../../containers/runtime/sandbox.js";
import { QrmiError } from "../../core/errors.js";
import { runProgram } from "../../host/command.js";
import type { BackendContext } from "../backend.js";
import { WORKER_ARGS, WORKER_FOLDER, workerEnvironment } from "./worker.js";

/** Where shared libraries are found, and Aer counts the cores. */
const SYSTEM = [
  ...["/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/usr/local/lib64"],
  ...["/etc/ld.so.cache", "/etc/alternatives", "/sys/devices/system/cpu"],
];

/** The modules are there for their libraries, which a Python built by Spack or Nix has each in a folder of its own. */
const ASK_PYTHON = `
import contextlib, importlib.util, json, os, sys
for module in "bz2 ctypes lzma ssl uuid zlib".split():
    with contextlib.suppress(ImportError):
        __import__(module)
libraries = [line.split(None, 5)[-1].strip() for line in open("/proc/self/maps") if ".so" in line]
specs = [importlib.util.find_spec(name) for name in ("qiskit", "qiskit_aer")]
origins = libraries + [spec.origin for spec in specs if spec and spec.origin]
prefixes = [os.path.join(each, "lib") for each in (sys.prefix, sys.base_prefix)]
paths = [*sys.path, *prefixes, os.path.join(sys.prefix, "pyvenv.cfg"), *map(os.path.dirname, origins)]
print("\\n" + json.dumps({"executable": sys.executable, "paths": paths}))`;
const ANSWER = z.object({ executable: z.string(), paths: z.array(z.string()) });

/** Python, Qiskit and a payload in its several forms; and for each core, threads' stacks and a buffer of OpenBLAS's. */
const [BASE_MB, CORE_MB] = [1024, 128];

let hasNamespaces = false;

export function requireNamespaces(): void {
  const obstacle = hasNamespaces ? undefined : whyNoNamespaces();
  hasNamespaces = obstacle === undefined;
  if (hasNamespaces) return;
  const way = "Where all of this service's users may see its keys, QRMI_CONFINE_WORKERS=no does without.";
  throw new QrmiError("backend_unavailable", `the worker that reads circuits cannot be confined: ${obstacle} ${way}`);
}

/** The most that a worker may take, if its work is to have `workMb`. */
export function memoryLimitMb(workMb: number): number {
  return Math.ceil(1.25 * workMb) + BASE_MB + CORE_MB * availableParallelism();
}

/** Throws the cause if this Python does not run. `secrets` are the files and folders that it must not see. */
export async function confinedWorker(
  python: string,
  workMb: number,
  secrets: Iterable<string>,
  { env, log }: BackendContext,
): Promise<CommandLine> {
  const printed = await runProgram(python, ["-c", ASK_PYTHON], { env: workerEnvironment(env), timeoutMs: 120_000 });
  const { executable, paths } = ANSWER.parse(JSON.parse(printed.trim().split("\n").at(-1) ?? ""));
  const extra = [env.LD_LIBRARY_PATH, env.QRMI_WORKER_PATHS].flatMap((list) => list?.split(delimiter) ?? []);
  const wanted = [...SYSTEM, ...linksTo(executable).map(dirname), ...paths, ...extra];
  const { shown, withheld } = chooseView(wanted, [...secrets]);
  for (const [folder, secret] of withheld) log.warn(`workers cannot read ${folder}, as ${secret} is in it`);
  return sandboxCommand({
    binds: shown.map((source) => ({ source })),
    command: [executable, ...WORKER_ARGS],
    workdir: WORKER_FOLDER,
    limits: { data: memoryLimitMb(workMb) * 2 ** 20 },
  });
}

/**
 * A folder with a secret in it is left out whole: a mount over the secret alone would be gone once that is replaced.
 * `shown` has nothing that lies within another of its paths.
 */
export function chooseView(
  wanted: readonly string[],
  secrets: readonly string[],
): { shown: string[]; withheld: Map<string, string> } {
  const isWithin = (path: string, folder: string): boolean => join(path, "/").startsWith(join(folder, "/"));
  const real = (path: string): string => (existsSync(path) ? realpathSync(path) : resolve(path));
  const hidden = secrets.flatMap((each) => [real(each), join(real(dirname(each)), basename(each))]);
  const existing = wanted.filter((path) => isAbsolute(path) && existsSync(path));
  const withheld = new Map<string, string>();
  const shown: string[] = [];
  for (const path of [...new Set(existing.flatMap((each) => [resolve(each), real(each)]))].sort()) {
    const secret = hidden.find((each) => isWithin(each, real(path)));
    if (secret) withheld.set(path, secret);
    else if (!shown.some((folder) => isWithin(path, folder))) shown.push(path);
  }
  return { shown, withheld };
}

/** A virtual environment's Python is a link to a link, and each must lead where it did. */
function linksTo(path: string): string[] {
  const isLink = lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  return [path, ...(isLink ? linksTo(resolve(realpathSync(dirname(path)), readlinkSync(path))) : [])];
}
