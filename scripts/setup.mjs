// Sets up a checkout: npm packages, the TypeScript build, and .venv. With --dev, also the tools that tests need.
// Each step is skipped while its inputs are unchanged. This file is JavaScript because it runs before any compiler.
import { spawn, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = dirname(dirname(fileURLToPath(import.meta.url)));
const PYTHON = ".venv/bin/python";
process.chdir(ROOT);

/**
 * Runs a command quietly. If it fails, the error holds the end of what it printed.
 * @param {string} command
 * @param {string[]} args
 * @param {Record<string, string>} [env]
 * @returns {Promise<void>}
 */
function run(command, args, env = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
    let printed = "";
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (text) => (printed = (printed + text).slice(-4000)));
    child.on("error", (error) => reject(new Error(`cannot run ${command}: ${error.message}`)));
    child.on("close", (code) =>
      code === 0 ? resolve() : reject(new Error(`${command} ${args.join(" ")} failed:\n${printed}`)),
    );
  });
}

/** @type {(command: string, args: string[]) => boolean} */
const succeeds = (command, args) => spawnSync(command, args, { stdio: "ignore" }).status === 0;

/**
 * Does `work` unless the file `stamp` shows that it was done for these same inputs.
 * @param {string} title
 * @param {string} stamp
 * @param {string[]} inputs files
 * @param {() => Promise<void>} work
 */
async function step(title, stamp, inputs, work) {
  const hash = createHash("sha256").update(`${ROOT} ${process.versions.modules}`);
  for (const file of inputs) hash.update(file).update(readFileSync(file));
  const digest = hash.digest("hex");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;

  const began = Date.now();
  const report = (/** @type {string} */ state) => console.error(`setup: ${title}: ${state}`);
  const seconds = () => `${Math.round((Date.now() - began) / 1000)} s`;
  report("started");
  const clock = setInterval(() => report(`still at it after ${seconds()}`), 30_000);
  await work().finally(() => clearInterval(clock));
  writeFileSync(stamp, digest);
  report(`done in ${seconds()}`);
}

/**
 * Makes sure of a system tool. Only the test set-up installs one, and only as root.
 * @param {string} what
 * @param {() => boolean} isThere
 * @param {string[]} packages Debian's
 */
async function requireTool(what, isThere, packages) {
  if (isThere()) return;
  if (!process.argv.includes("--dev") || process.getuid?.() !== 0) {
    throw new Error(`${what} is missing. On Debian or Ubuntu: sudo apt-get install ${packages.join(" ")}`);
  }
  await run("apt-get", ["update"]);
  await run("apt-get", ["install", "--yes", "--no-install-recommends", ...packages], {
    DEBIAN_FRONTEND: "noninteractive",
  });
}

async function installPackages() {
  // Where its binary cannot be downloaded, better-sqlite3 compiles. Node's own headers save a second download.
  const prefix = dirname(dirname(process.execPath));
  /** @type {Record<string, string>} */
  const env = { JOBS: "max" };
  if (existsSync(join(prefix, "include/node/node.h"))) env.npm_config_nodedir = prefix;
  const sqliteWorks = () => succeeds(process.execPath, ["-e", "new (require('better-sqlite3'))(':memory:')"]);
  try {
    // `npm ci` would throw away a SQLite that is already compiled.
    await run("npm", [...(existsSync("node_modules") ? ["install", "--no-save"] : ["ci"]), "--include=dev"], env);
  } catch (error) {
    if (succeeds("make", ["--version"]) && succeeds("c++", ["--version"])) throw error;
    await requireTool("A C++ compiler, to build SQLite,", () => false, ["g++", "make"]);
    await run("npm", ["ci", "--include=dev"], env);
  }
  if (!sqliteWorks()) await run("npm", ["rebuild", "better-sqlite3", "--ignore-scripts=false"], env);
}

async function build() {
  rmSync("dist", { recursive: true, force: true });
  await run(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json"]);
  chmodSync("dist/qrun/main.js", 0o755);
}

async function setUpNode() {
  const title = "npm packages (two minutes if SQLite has to be compiled)";
  await step(title, "node_modules/.setup-stamp", ["package-lock.json"], installPackages);
  const sources = ["src", "qrun"].flatMap((folder) =>
    readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name)),
  );
  const inputs = [...sources.filter((name) => name.endsWith(".ts")).sort(), "tsconfig.json", "tsconfig.build.json"];
  await step("TypeScript build", "dist/.setup-stamp", inputs, build);
}

async function makeVenv() {
  const isFit = (/** @type {string} */ python) =>
    succeeds(python, ["-c", "import sys, ensurepip; assert sys.version_info >= (3, 10)"]);
  const find = () => ["python3", "python3.13", "python3.12", "python3.11", "python3.10"].find(isFit);
  await requireTool("Python 3.10 or newer, with venv,", () => find() !== undefined, ["python3", "python3-venv"]);
  await run(find() ?? "python3", ["-m", "venv", "--clear", ".venv"]);
}

/**
 * An environment in which one of IBM's clients runs with none of our code.
 * @param {string} name
 * @param {string} client
 */
async function setUpJudge(name, client) {
  const [folder, list] = [`.judges/${name}`, `scripts/requirements-judge-${name}.txt`];
  const python = `${folder}/bin/python`;
  if (!existsSync(python)) rmSync(folder, { recursive: true, force: true });
  await step(`Python environment with ${client}`, `${folder}/.setup-stamp`, [list], async () => {
    await run(PYTHON, ["-m", "venv", "--clear", folder]);
    // Compiling every module would take longer than the rest of the installation, and the tests import few of them.
    await run(python, ["-m", "pip", "install", "--no-compile", "-r", list]);
  });
}

async function setUpPython() {
  const pip = (/** @type {string[]} */ ...args) => run(PYTHON, ["-m", "pip", "install", ...args]);
  const worker = "src/backends/simulator/worker/requirements.txt";
  // A link that leads nowhere: the Python that it was made from has been removed.
  if (!existsSync(PYTHON)) rmSync(".venv", { recursive: true, force: true });
  await step(
    "Python environment with Qiskit Aer",
    ".venv/.setup-stamp",
    [worker, "bindings/python/pyproject.toml"],
    async () => {
      if (!succeeds(PYTHON, ["-m", "pip", "--version"])) await makeVenv();
      await pip("-r", worker, "-e", "bindings/python");
    },
  );
  if (process.argv.includes("--dev")) {
    const tools = "scripts/requirements-dev.txt";
    const lists = [worker, tools, "src/emulators/direct-access/requirements.txt"];
    const install = () => pip("--no-compile", ...lists.flatMap((list) => ["-r", list]));
    await step("Python test tools and moto", ".venv/.setup-dev-stamp", lists, install);
    // After .venv, so that pip has most of their wheels in its cache.
    await Promise.all([setUpJudge("runtime", "qiskit-ibm-runtime"), setUpJudge("qrmi", "upstream's qrmi")]);
  }
  // So that activating .venv gives both `qrun` and `import qrmi`.
  if (!existsSync(".venv/bin/qrun")) {
    rmSync(".venv/bin/qrun", { force: true });
    symlinkSync("../../dist/qrun/main.js", ".venv/bin/qrun");
  }
}

/** The tests make a certificate, and build the library that keeps IBM's clients on loopback. */
async function setUpTestTools() {
  if (!process.argv.includes("--dev")) return;
  await requireTool("openssl", () => succeeds("openssl", ["version"]), ["openssl"]);
  await requireTool("A C compiler", () => succeeds("cc", ["--version"]), ["gcc", "libc6-dev"]);
}

const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`setup: QRMI needs Node 20.19 or newer, and this is ${process.version}.`);
  process.exit(1);
}
// The tools come last, as only one apt-get can run at a time.
const outcomes = await Promise.allSettled([setUpNode(), setUpPython()]);
for (const outcome of [...outcomes, ...(await Promise.allSettled([setUpTestTools()]))]) {
  if (outcome.status === "fulfilled") continue;
  console.error(`setup: ${outcome.reason.message}`);
  process.exitCode = 1;
}
