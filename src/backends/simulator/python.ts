/** Where the simulator's Python comes from, and how a private one is made. */

import { existsSync, readFileSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { sha256 } from "../../host/digest.js";
import { makeFolder } from "../../host/files.js";
import { PACKAGE_ROOT } from "../../host/package.js";
import type { BackendContext } from "../backend.js";
import { type InstallContext, pipIn, runInstaller } from "./pip.js";
import { WORKER_FOLDER } from "./worker.js";

/** A virtual environment that is made when it is first needed. */
export interface Recipe {
  /** Begins its folder's name. */
  readonly name: string;
  /** The path of a requirements file for pip. */
  readonly requirements: string;
}

export const AER: Recipe = { name: "python", requirements: join(WORKER_FOLDER, "requirements.txt") };

type Cache = Pick<BackendContext, "cacheFolder">;

/** For all users of this installation. */
export const SHARED: Cache = { cacheFolder: join(PACKAGE_ROOT, "shared") };

export interface PythonSearch {
  /** Tried in order. */
  readonly candidates: readonly string[];
  /** The setting that named the only candidate. A Python that was asked for is never passed over. */
  readonly chosenBy: string | null;
}

export function pythonSearch(
  configured: string | undefined,
  folder: string,
  context: Cache & Pick<BackendContext, "env">,
): PythonSearch {
  const { QRMI_PYTHON, QRMI_CLIENT_PYTHON } = context.env;
  const locate = (python: string, from: string): string => (python.includes("/") ? resolve(from, python) : python);
  if (configured) return { candidates: [locate(configured, folder)], chosenBy: "python=" };
  if (QRMI_PYTHON) return { candidates: [locate(QRMI_PYTHON, ".")], chosenBy: "QRMI_PYTHON" };
  const known = [join(PACKAGE_ROOT, ".venv", "bin", "python"), ...madeFor(context), QRMI_CLIENT_PYTHON ?? ""];
  return { candidates: [...known.filter((path) => existsSync(path)), "python3"], chosenBy: null };
}

const madeFor = (cache: Cache): string[] => [ownPython(AER, cache), ownPython(AER, SHARED)];

/** Named after what it holds, so that an upgrade or another kind of host makes a new one. */
function ownFolder({ name, requirements }: Recipe, { cacheFolder }: Cache): string {
  return join(cacheFolder, `${name}-${process.arch}-${sha256(readFileSync(requirements)).slice(0, 8)}`);
}

export function ownPython(recipe: Recipe, cache: Cache): string {
  return join(ownFolder(recipe, cache), "bin", "python");
}

interface Installation {
  readonly python: Promise<string>;
  readonly listeners: Set<(progress: string) => void>;
}
const installations = new Map<string, Installation>();

/** Makes a virtual environment with Aer, and gives its Python. Simulators that ask at the same time share the work. */
export function installPython(
  context: BackendContext,
  signal: AbortSignal,
  onProgress: (progress: string) => void,
): Promise<string> {
  // `qrun simulator install` may have run since the service began its search.
  const made = madeFor(context).find((python) => existsSync(python));
  if (made) return Promise.resolve(made);
  const folder = ownFolder(AER, context);
  let installation = installations.get(folder);
  if (!installation) {
    const listeners = new Set<(progress: string) => void>();
    const report = (step: string): void => {
      context.log.info(`installing Qiskit Aer: ${step}`);
      for (const listener of listeners) listener(`installing Qiskit Aer for the simulator (once only): ${step}`);
    };
    const python = installEnvironment(AER, context, signal, report).catch((error: unknown) => {
      const where = context.cacheFolder === context.stateFolder ? " --shared" : "";
      throw new QrmiError(
        "backend_unavailable",
        `the simulator found no Python with Qiskit Aer, and could not install one in ${folder}: ${causeOf(error)}. ` +
          "Set QRMI_PYTHON to a Python that has qiskit-aer and qiskit-qasm3-import. Or, with no internet here, run " +
          `\`qrun simulator download DIR\` on a machine that has it, and then \`qrun simulator install --from DIR${where}\`.`,
      );
    });
    installation = { listeners, python: python.finally(() => installations.delete(folder)) };
    installations.set(folder, installation);
  }
  installation.listeners.add(onProgress);
  return installation.python;
}

export interface Origins {
  /** The interpreter that the environment stands on. */
  readonly python?: string | undefined;
  /** A folder of wheels. With it, no index is asked. */
  readonly wheels?: string | undefined;
}

/** Gives the new environment's Python. A failure leaves nothing behind, and its error has pip's last words. */
export async function installEnvironment(
  recipe: Recipe,
  context: Pick<BackendContext, "cacheFolder" | "stateFolder" | "env">,
  signal: AbortSignal,
  report: (step: string) => void,
  { python = "python3", wheels }: Origins = {},
): Promise<string> {
  const folder = ownFolder(recipe, context);
  // Built under this service's own name and renamed when whole: other hosts may be doing the same in a shared home.
  const draft = `${folder}.draft-${sha256(context.stateFolder).slice(0, 8)}`;
  const installing: InstallContext = { env: context.env, signal, report };
  // A node may lack ensurepip, which Debian packages apart.
  const carried = wheels && pipIn(wheels);
  const pip = carried ? [carried] : ["-m", "pip"];
  const from = wheels ? ["--no-index", "--find-links", wheels] : [];
  try {
    makeFolder(context.cacheFolder);
    await rm(draft, { recursive: true, force: true });
    report("making a virtual environment");
    await runInstaller(python, ["-m", "venv", ...(carried ? ["--without-pip"] : []), draft], installing);
    const install = [...pip, "install", "--progress-bar", "off", ...from, "-r", recipe.requirements];
    await runInstaller(join(draft, "bin", "python"), install, installing);
    // One that is there and has no Python was built on an interpreter that has since been removed.
    if (!existsSync(ownPython(recipe, context))) {
      await rm(folder, { recursive: true, force: true });
      await rename(draft, folder);
    }
    return ownPython(recipe, context);
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}
