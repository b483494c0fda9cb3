// Running a command, and skipping work that has been done.
import { spawn, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, openSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/**
 * Runs a command quietly, and gives its standard output. If it fails, the error holds the end of what it printed.
 * @param {string} command
 * @param {string[]} args
 * @param {NodeJS.ProcessEnv} [env] changes to ours, in which undefined removes a variable
 * @returns {Promise<string>}
 */
export function run(command, args, env = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ["ignore", "pipe", "pipe"] });
    let output = "";
    let printed = "";
    child.stdout.on("data", (text) => (output += text));
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (text) => (printed = (printed + text).slice(-4000)));
    child.on("error", (error) => reject(new Error(`cannot run ${command}: ${error.message}`)));
    child.on("close", (code) =>
      code === 0 ? resolve(output) : reject(new Error(`${command} ${args.join(" ")} failed:\n${printed}`)),
    );
  });
}

/** @type {(command: string, args: string[]) => boolean} */
export const succeeds = (command, args) => spawnSync(command, args, { stdio: "ignore" }).status === 0;

/** @type {(text: string) => void} */
export const say = (text) => console.error(`setup: ${text}`);

/**
 * Waits until no other process has called this for `file` and is still running. Where there are no locks, it does not.
 * @param {string} file
 */
export function takeTurn(file) {
  // The lock belongs to the open file, so it outlasts flock and ends with this process.
  const descriptor = openSync(file, "r");
  /** @type {(...options: string[]) => number | null} */
  const flock = (...options) => spawnSync("flock", [...options, "0"], { stdio: [descriptor] }).status;
  if (flock("--nonblock", "--conflict-exit-code=75") !== 75) return;
  say("waiting for another set-up of this folder");
  flock();
}

/** Enters the package's folder, once no other set-up is at work there: two would delete each other's half-made builds. */
export function begin() {
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  if (major < 20 || (major === 20 && minor < 19)) {
    say(`QRMI needs Node 20.19 or newer, and this is ${process.version}.`);
    process.exit(1);
  }
  process.chdir(fileURLToPath(new URL("../..", import.meta.url)));
  takeTurn("scripts/build.mjs");
}

/**
 * One part's failure does not stop the others, so a single run shows all that is wrong.
 * @param {Error} error
 */
export function report(error) {
  say(error.message);
  process.exitCode = 1;
}

/**
 * @param {string[]} folders those that are absent have no files
 * @param {RegExp} pattern
 */
export function filesIn(folders, pattern) {
  return folders
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name)))
    .filter((path) => pattern.test(path))
    .sort();
}

/**
 * Does `work`, and says how it is going.
 * @param {string} title
 * @param {() => Promise<unknown>} work
 */
export async function announced(title, work) {
  const began = Date.now();
  const seconds = () => `${Math.round((Date.now() - began) / 1000)} s`;
  say(`${title}: started`);
  const clock = setInterval(() => say(`${title}: still at it after ${seconds()}`), 30_000);
  await work().finally(() => clearInterval(clock));
  say(`${title}: done in ${seconds()}`);
}

/**
 * Does `work` unless the file `stamp` shows that it was done for these same inputs.
 * @param {string} title
 * @param {string} stamp
 * @param {string[]} inputs files
 * @param {() => Promise<unknown>} work
 * @param {string} [setting] what else the work depends on; by default, the major version of Node
 */
export async function step(title, stamp, inputs, work, setting = process.versions.modules) {
  const hash = createHash("sha256").update(`${process.cwd()} ${setting}`);
  for (const file of inputs) hash.update(file).update(readFileSync(file));
  const digest = hash.digest("hex");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;

  await announced(title, work);
  mkdirSync(dirname(stamp), { recursive: true });
  writeFileSync(stamp, digest);
}
