import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, cpSync, mkdirSync, readdirSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Files, tinyRoot } from "../containers/rig.js";
import { PYTHON } from "../support/processes.js";

const PACKAGES = /^(qiskit|numpy|scipy|rustworkx|dill|stevedore|typing_extensions|(py)?zmq)([-.]|$)/;
const ASK = "import sysconfig; print(*map(sysconfig.get_path, ['stdlib', 'purelib']), sep='\\n')";

/** Hard links where it can, as there are 200 MB. */
function copyTrees(sources: string[], folder: string) {
  mkdirSync(folder, { recursive: true });
  if (spawnSync("cp", ["-alf", ...sources, folder]).status !== 0) execFileSync("cp", ["-af", ...sources, folder]);
}

/** A root that has this machine's Python, by default with Qiskit and pyzmq, and neither our package, nor Aer, nor Node. */
export function pythonRoot(folder: string, files: Files = {}, wanted = PACKAGES) {
  const [library, packages] = execFileSync(PYTHON, ["-c", ASK], { encoding: "utf8" }).trim().split("\n");
  const interpreter = realpathSync(PYTHON);
  tinyRoot(folder, { "etc/environment": "PYTHONPATH=/packages\n", ...files });
  const within = (path: string, keep: (name: string) => boolean) =>
    readdirSync(path).flatMap((name) => (keep(name) ? join(path, name) : []));
  copyTrees(
    within(library, (name) => !/^(site-packages|test|config-.*)$/.test(name)),
    join(folder, library),
  );
  copyTrees(
    within(packages, (name) => wanted.test(name)),
    join(folder, "packages"),
  );
  cpSync(interpreter, join(folder, interpreter));
  symlinkSync(interpreter, join(folder, "bin", "python"));

  const modules = execFileSync("find", [folder, "-name", "*.so*"], { encoding: "utf8" }).trim().split("\n");
  const { stdout } = spawnSync("ldd", [interpreter, ...modules], { encoding: "utf8" });
  for (const path of new Set(stdout.match(/\/\S+(?= \(0x)/g))) {
    if (path.startsWith(folder)) continue;
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    copyFileSync(path, join(folder, path));
  }
  return folder;
}
