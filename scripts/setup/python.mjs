// .venv, and the environments of the vendors' clients.
import { existsSync, lstatSync, readlinkSync, rmSync, symlinkSync } from "node:fs";
import { installCommand } from "./apt.mjs";
import { compileOurPython, OUR_PYTHON, shareBytecode } from "./bytecode.mjs";
import { findPython } from "./interpreter.mjs";
import { filesIn, run, step, succeeds } from "./step.mjs";
import { quickInstaller } from "./uv.mjs";

const PYTHON = ".venv/bin/python";
const WORKER = "src/backends/simulator/worker/requirements.txt";
const FOR_EMULATORS = ["src/emulators/direct-access/requirements.txt", "src/emulators/pasqal/requirements.txt"];
const WHEELS = "scripts/requirements-wheels.txt";
const JUDGES = { runtime: "qiskit-ibm-runtime", qrmi: "upstream's qrmi and pasqal-cloud", iqm: "iqm-client" };
/** The largest of what the tests import, by environment. */
const IMPORTED = {
  ".venv": "moto.s3.responses, pulser_simulation, qiskit_ibm_runtime",
  ".judges/runtime": "qiskit_ibm_runtime",
  ".judges/qrmi": "qrmi.primitives.ibm, pasqal_cloud, pulser",
  ".judges/iqm": "iqm.iqm_client, qiskit_aer",
};
const PACKAGES = ["python3", "python3-venv"];

/** The system's packages that would give .venv a Python that every user can run. */
export function packagesForVenv() {
  return existsSync(PYTHON) || findPython()?.isShared ? [] : PACKAGES;
}

async function makeVenv() {
  const python = findPython();
  if (!python) throw new Error(`Python 3.10 or newer, with venv, is missing. ${installCommand(PACKAGES)}`);
  await run(python.path, ["-m", "venv", "--clear", ".venv"]);
}

/** @type {Promise<import("./uv.mjs").Installer> | undefined} */
let installer;

/** @type {import("./uv.mjs").Installer} */
async function installQuickly(python, args) {
  installer ??= quickInstaller(PYTHON);
  return (await installer)(python, args);
}

/** @param {boolean} isDev */
async function installAer(isDev) {
  if (!succeeds(PYTHON, ["-m", "pip", "--version"])) await makeVenv();
  const args = ["-r", WORKER, "-e", "bindings/python"];
  if (!isDev) return run(PYTHON, ["-m", "pip", "install", ...args]);
  await installQuickly(PYTHON, args);
  // Compiles what every worker and client imports, which a user who cannot write to .venv would do at each start.
  const modules = "qiskit.primitives, qiskit.qpy, qiskit_aer, qiskit_qasm3_import, zmq";
  return run(PYTHON, ["-c", `import ${modules}`], { PYTHONDONTWRITEBYTECODE: undefined });
}

/**
 * An environment in which a vendor's client, or upstream's qrmi, runs with none of our code.
 * @param {string} name
 * @param {string} client
 */
async function setUpJudge(name, client) {
  const [folder, list] = [`.judges/${name}`, `scripts/requirements-judge-${name}.txt`];
  const python = `${folder}/bin/python`;
  if (!existsSync(python)) rmSync(folder, { recursive: true, force: true });
  await step(`Python environment with ${client}`, `${folder}/.setup-stamp`, [list], async () => {
    await run(PYTHON, ["-m", "venv", "--clear", "--without-pip", folder]);
    await installQuickly(python, ["-r", list]);
  });
}

/**
 * Compiles modules that the tests would otherwise have to, on a core that is idle while SQLite is compiled.
 * @param {string} folder
 * @param {string} modules
 */
function compileAhead(folder, modules) {
  const program = `import os; os.nice(10); import ${modules}`;
  // An older Python has no judges. Any other failure is for a test to show.
  return run(`${folder}/bin/python`, ["-c", program], { PYTHONDONTWRITEBYTECODE: undefined }).catch(() => {});
}

/** @param {boolean} isDev */
export async function setUpPython(isDev) {
  // A link that leads nowhere: the Python that it was made from has been removed.
  if (!existsSync(PYTHON)) rmSync(".venv", { recursive: true, force: true });
  const inputs = [WORKER, "bindings/python/pyproject.toml"];
  await step("Python environment with Qiskit Aer", ".venv/.setup-stamp", inputs, () => installAer(isDev));
  const compile = () => compileOurPython(PYTHON);
  await step("our Python's compiled modules", ".venv/.setup-compiled-stamp", filesIn(OUR_PYTHON, /\.py$/), compile);
  if (isDev) {
    const lists = [WORKER, "scripts/requirements-dev.txt", ...FOR_EMULATORS];
    const args = lists.flatMap((list) => ["-r", list]);
    const title = "Python test tools, moto and pulser-simulation";
    await step(title, ".venv/.setup-dev-stamp", lists, () => installQuickly(PYTHON, args));
    const download = ["-m", "pip", "download", "--dest=.judges/wheels", "-r", WHEELS];
    await step("wheels for the tests", ".judges/wheels/.setup-stamp", [WHEELS], () => run(PYTHON, download));
    // After .venv, so that most of their wheels are in the cache.
    await Promise.all(Object.entries(JUDGES).map(([name, client]) => setUpJudge(name, client)));
    const all = [...lists, ...filesIn(["scripts"], /requirements-judge-/)];
    await step("the test tools' compiled modules", ".judges/.setup-stamp", all, async () => {
      const done = [];
      for (const [folder, modules] of Object.entries(IMPORTED)) {
        for (const other of done) shareBytecode(other, folder);
        await compileAhead(folder, modules);
        done.push(folder);
      }
    });
  }
  // So that activating .venv gives both `qrun` and `import qrmi`.
  const [link, entry] = [".venv/bin/qrun", "../../dist/qrun/main.cjs"];
  if (!lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink() || readlinkSync(link) !== entry) {
    rmSync(link, { force: true });
    symlinkSync(entry, link);
  }
}
