/** The Python that simulates, and the one in which the user's programs import qrmi. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { pythonSearch } from "../backends/simulator/python.js";
import { QPY_VERSION } from "../backends/simulator/simulator.js";
import { WORKER_ARGS, Worker, workerEnvironment } from "../backends/simulator/worker.js";
import { causeOf } from "../core/errors.js";
import { runProgram } from "../host/command.js";
import { PACKAGE_ROOT, packageVersion } from "../host/package.js";
import { type Environment, homeFolder } from "../host/settings.js";
import { type Finding, failed, ok, unused, warning } from "./finding.js";
import { namedEndpoint } from "./munge.js";

/** `examine` ends a check that takes too long. */
const PATIENT = { timeoutMs: 0 };

const VERSIONS = `
import importlib.metadata, platform
names = [name + " " + importlib.metadata.version(name) for name in ("qiskit", "qiskit-aer")]
print(", ".join(["Python " + platform.python_version(), *names]))
importlib.metadata.version("qiskit-qasm3-import")`;

const CAN_INSTALL = `
import importlib.util, sys
if sys.version_info < (3, 10): sys.exit("it is older than Python 3.10")
if not importlib.util.find_spec("ensurepip"): sys.exit("it has no ensurepip")`;

/** A folder named qrmi in the working directory would pass for the package. */
const CLIENT = `
import importlib.util, sys
del sys.path[0]
if not importlib.util.find_spec("qrmi"): sys.exit(print("absent"))
if not importlib.util.find_spec("qrmi._connection"): sys.exit(print("other"))
import qrmi, qrmi._connection, zmq
from qrmi import SamplerV2
print(qrmi.__version__)`;

export async function* checkPython(given: Environment): AsyncGenerator<Finding> {
  const env = { ...given, PYTHONDONTWRITEBYTECODE: "1" };
  const client = judgeClient(env);
  yield await judgeSimulator(env);
  yield await client;
}

const lastLine = (text: string): string => text.trim().split("\n").at(-1) ?? "";

async function judgeSimulator(env: Environment): Promise<Finding> {
  const item = "simulator";
  const { candidates, chosenBy } = pythonSearch(undefined, ".", { env, cacheFolder: homeFolder(env) });
  if (!chosenBy && namedEndpoint(env)) return unused(item, "the service that is named here does the simulating.");
  const inWorker = { env: workerEnvironment(env), ...PATIENT };
  const packages = "qiskit-aer qiskit-qasm3-import";
  for (const python of candidates) {
    const worker = new Worker({ file: python, args: WORKER_ARGS }, env);
    const setup = { name: "local", memory_mb: 64, max_result_bytes: 1024, qpy_version: QPY_VERSION, device: null };
    // It is in no process group of ours, and one that hangs as it starts has not tied itself to us yet.
    const giveUp = (): void => void worker.kill().then(() => process.exit(1));
    process.once("SIGTERM", giveUp);
    const unfit = await worker.start(setup).finally(() => worker.kill());
    process.off("SIGTERM", giveUp);
    if (unfit !== null && !chosenBy) continue;
    const mend = `Run \`${python} -m pip install --upgrade qiskit ${packages}\`${chosenBy ? `, or unset ${chosenBy}` : ""}.`;
    if (unfit !== null) return failed(item, `${chosenBy} names ${python}, but ${unfit}.`, mend);
    return runProgram(python, ["-c", VERSIONS], inWorker).then(
      (versions) => ok(item, `its worker starts in ${python}: ${lastLine(versions)}.`),
      (error: unknown) => failed(item, `${python} lacks a package: ${causeOf(error)}.`, mend),
    );
  }
  const ways =
    "`qrun simulator install` does that now. With no internet here, run `qrun simulator download DIR` elsewhere, " +
    "and add `--from DIR`. Or set QRMI_PYTHON to a Python that has Aer.";
  const none = `no Python has a working Qiskit Aer (tried: ${candidates.join(", ")})`;
  return runProgram("python3", ["-c", CAN_INSTALL], inWorker).then(
    () => warning(item, `${none}, so your first task installs one with pip.`, ways),
    (error: unknown) =>
      failed(
        item,
        `${none}, and python3 cannot make one: ${causeOf(error)}.`,
        "Install Python 3.10 or newer with venv (Debian's python3-venv), or set QRMI_PYTHON to a Python that has Aer.",
      ),
  );
}

async function judgeClient(env: Environment): Promise<Finding> {
  const item = "qrmi";
  // An installed package of npm's has no files for pip.
  const source = [PACKAGE_ROOT, join(PACKAGE_ROOT, "bindings", "python")].find((folder) =>
    existsSync(join(folder, "pyproject.toml")),
  );
  const install = `python3 -m pip install ${source ?? "git+URL_OF_QRMI"}`;
  let version: string;
  try {
    version = lastLine(await runProgram("python3", ["-c", CLIENT], { env, ...PATIENT }));
  } catch (error) {
    if (causeOf(error).endsWith("is not on the PATH")) return unused(item, "there is no python3 on the PATH.");
    return failed(
      item,
      `python3 cannot import qrmi: ${causeOf(error)}.`,
      `Install it anew, with what it needs: \`${install}\`.`,
    );
  }
  if (version === "absent") return unused(item, `python3 does not have the package, which \`${install}\` installs.`);
  if (version === "other")
    return warning(
      item,
      "python3 has qiskit-community's qrmi, which does not use this service.",
      `Run \`python3 -m pip uninstall qrmi\`, and then \`${install}\`.`,
    );
  if (version === packageVersion()) return ok(item, `python3 imports qrmi ${version} and its primitives.`);
  return warning(item, `python3 has qrmi ${version}, and this is ${packageVersion()}.`, `Run \`${install}\`.`);
}
