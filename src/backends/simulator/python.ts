/** Where the simulator's Python comes from, and how a private one is made. */

import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { causeOf, QrmiError } from "../../core/errors.js";
import { sha256 } from "../../host/digest.js";
import { makeFolder } from "../../host/files.js";
import { PACKAGE_ROOT } from "../../host/package.js";
import type { BackendContext } from "../backend.js";
import { WORKER_FOLDER } from "./worker.js";

/** A virtual environment that is made when it is first needed. */
export interface Recipe {
  /** Begins its folder's name. */
  readonly name: string;
  /** The path of a requirements file for pip. */
  readonly requirements: string;
}

const AER: Recipe = { name: "python", requirements: join(WORKER_FOLDER, "requirements.txt") };

export interface PythonSearch {
  /** Tried in order. */
  readonly candidates: readonly string[];
  /** The setting that named the only candidate. A Python that was asked for is never passed over. */
  readonly chosenBy: string | null;
}

export function pythonSearch(configured: string | undefined, folder: string, context: BackendContext): PythonSearch {
  const { QRMI_PYTHON, QRMI_CLIENT_PYTHON } = context.env;
  const locate = (python: string, from: string): string => (python.includes("/") ? resolve(from, python) : python);
  if (configured) return { candidates: [locate(configured, folder)], chosenBy: "python=" };
  if (QRMI_PYTHON) return { candidates: [locate(QRMI_PYTHON, ".")], chosenBy: "QRMI_PYTHON" };
  const known = [join(PACKAGE_ROOT, ".venv", "bin", "python"), ownPython(AER, context), QRMI_CLIENT_PYTHON ?? ""];
  return { candidates: [...known.filter((path) => existsSync(path)), "python3"], chosenBy: null };
}

/** Named after what it holds, so that an upgrade or another kind of host makes a new one. */
function ownFolder({ name, requirements }: Recipe, { cacheFolder }: BackendContext): string {
  return join(cacheFolder, `${name}-${process.arch}-${sha256(readFileSync(requirements)).slice(0, 8)}`);
}

export function ownPython(recipe: Recipe, context: BackendContext): string {
  return join(ownFolder(recipe, context), "bin", "python");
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
  const folder = ownFolder(AER, context);
  let installation = installations.get(folder);
  if (!installation) {
    const listeners = new Set<(progress: string) => void>();
    const report = (step: string): void => {
      context.log.info(`installing Qiskit Aer: ${step}`);
      for (const listener of listeners) listener(`installing Qiskit Aer for the simulator (once only): ${step}`);
    };
    const python = installEnvironment(AER, context, signal, report).catch((error: unknown) => {
      throw new QrmiError(
        "backend_unavailable",
        `the simulator found no Python with Qiskit Aer, and could not install one in ${folder}: ${causeOf(error)}. ` +
          "Set QRMI_PYTHON to a Python that has qiskit-aer and qiskit-qasm3-import.",
      );
    });
    installation = { listeners, python: python.finally(() => installations.delete(folder)) };
    installations.set(folder, installation);
  }
  installation.listeners.add(onProgress);
  return installation.python;
}

/** Gives the new environment's Python. A failure leaves nothing behind, and its error has pip's last words. */
export async function installEnvironment(
  recipe: Recipe,
  context: BackendContext,
  signal: AbortSignal,
  report: (step: string) => void,
): Promise<string> {
  const folder = ownFolder(recipe, context);
  // Built under this service's own name and renamed when whole: other hosts may be doing the same in a shared home.
  const draft = `${folder}.draft-${sha256(context.stateFolder).slice(0, 8)}`;
  const run = (command: string, args: string[]): Promise<void> =>
    new Promise((done, fail) => {
      const child = spawn(command, args, { env: context.env, signal, stdio: ["ignore", "pipe", "pipe"] });
      child.on("error", fail);
      let last = "";
      for (const input of [child.stdout, child.stderr].filter(Boolean)) {
        createInterface({ input }).on("line", (line) => {
          if (line.trim() && !line.startsWith("[notice]")) last = line.trim();
          const step = /^(Collecting [\w.-]+|Installing collected packages)/.exec(line)?.[1];
          if (step) report(step.toLowerCase());
        });
      }
      child.on("close", (code) =>
        code === 0 ? done() : fail(new Error(last || `${command} exited with code ${code}`)),
      );
    });

  try {
    makeFolder(context.cacheFolder);
    await rm(draft, { recursive: true, force: true });
    report("making a virtual environment");
    await run("python3", ["-m", "venv", draft]);
    await run(join(draft, "bin", "python"), [
      "-m",
      "pip",
      "install",
      "--progress-bar",
      "off",
      "-r",
      recipe.requirements,
    ]);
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
