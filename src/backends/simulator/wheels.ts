/** The simulator's packages as a folder of wheels, for a machine that has no internet. */
import { existsSync, readdirSync } from "node:fs";
import { hostname, machine } from "node:os";
import { resolve } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { runProgram } from "../../host/command.js";
import { makeFolder } from "../../host/files.js";
import { type InstallContext, runInstaller } from "./pip.js";
import { AER, installEnvironment, type Origins, ownPython } from "./python.js";

/** Node 20 needs glibc 2.28, so wheels for that suit every machine on which `qrun` runs. */
const GLIBC = { oldest: 17, newest: 28 };
const OLDEST_PYTHON = 10;

export interface Destination {
  /** The Python that runs pip here. */
  readonly python: string;
  readonly pythonVersion?: string | undefined;
  /** As `uname -m` prints it. */
  readonly arch?: string | undefined;
}

/** Gives the Python's version and the kind of machine that the wheels are for. */
export async function downloadWheels(folder: string, to: Destination, installing: InstallContext): Promise<string> {
  const [version, arch] = [to.pythonVersion ?? (await versionOf(to.python, installing)), to.arch ?? machine()];
  checkVersion(version, "Name the nodes' Python with --python-version, such as 3.11.");
  const platforms = [`manylinux2014_${arch}`];
  for (let minor = GLIBC.oldest; minor <= GLIBC.newest; minor++) platforms.unshift(`manylinux_2_${minor}_${arch}`);
  const target = [
    "--only-binary=:all:",
    `--python-version=${version}`,
    ...platforms.map((each) => `--platform=${each}`),
  ];
  try {
    makeFolder(folder);
  } catch (error) {
    throw new QrmiError("output_failed", `cannot make ${folder}: ${causeOf(error)}.`);
  }
  const download = ["download", "--progress-bar=off", `--dest=${folder}`, ...target, "-r", AER.requirements, "pip"];
  const what = `Python ${version} on ${arch}`;
  await runInstaller(to.python, ["-m", "pip", ...download], installing).catch((error: unknown) => {
    installing.signal.throwIfAborted();
    const advice = "This needs the internet, and a Python with pip, which --python names.";
    throw new QrmiError("backend_unavailable", `cannot download the wheels for ${what}: ${causeOf(error)}. ${advice}`);
  });
  return what;
}

/** Gives the environment's Python, once that has been seen to import Aer. */
export async function installSimulator(
  cacheFolder: string,
  { python = "python3", wheels }: Origins,
  installing: InstallContext,
): Promise<string> {
  const { env, signal, report } = installing;
  const made = ownPython(AER, { cacheFolder });
  if (!existsSync(made)) {
    const version = await versionOf(python, installing);
    checkVersion(version, "Name a newer one with --python.");
    const download = `\`qrun simulator download DIR --python-version ${version} --arch ${machine()}\``;
    if (wheels) checkWheels(wheels, download);
    const context = { cacheFolder, env, stateFolder: `${hostname()} ${process.pid}` };
    const origins = { python, wheels: wheels && resolve(wheels) };
    await installEnvironment(AER, context, signal, report, origins).catch((error: unknown) => {
      signal.throwIfAborted();
      const advice = `If it lacks packages, run ${download} on a machine with internet, and give that folder to --from.`;
      throw new QrmiError("backend_unavailable", `cannot install in ${cacheFolder}: ${causeOf(error)}. ${advice}`);
    });
  }
  const check = ["-c", "import qiskit_aer, qiskit_qasm3_import"];
  await runProgram(made, check, { env, timeoutMs: 300_000 }).catch((error: unknown) => {
    const advice = `Delete ${resolve(made, "../..")}, and install it again.`;
    throw new QrmiError("backend_unavailable", `${made} cannot import Aer: ${causeOf(error)}. ${advice}`);
  });
  return made;
}

function checkWheels(folder: string, download: string): void {
  let cause = "it has no wheels";
  try {
    if (readdirSync(folder).some((name) => name.endsWith(".whl"))) return;
  } catch (error) {
    cause = causeOf(error);
  }
  throw new QrmiError("invalid_input", `cannot install from ${folder}: ${cause}. ${download} makes such a folder.`);
}

function checkVersion(version: string, advice: string): void {
  if (Number(/^3\.(\d+)(\.\d+)?$/.exec(version)?.[1]) >= OLDEST_PYTHON) return;
  throw new QrmiError(
    "invalid_input",
    `the simulator needs Python 3.${OLDEST_PYTHON} or newer, not ${version}. ${advice}`,
  );
}

async function versionOf(python: string, { env }: InstallContext): Promise<string> {
  const printed = await runProgram(python, ["-c", "import sys; print('%d.%d' % sys.version_info[:2])"], { env }).catch(
    (error: unknown) => {
      throw new QrmiError("invalid_input", `cannot run Python: ${causeOf(error)}. Name one with --python.`);
    },
  );
  return printed.trim();
}
