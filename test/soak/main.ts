/** `npm run soak -- [--minutes N] [--seed N]`. docs/faults.md says what it does and checks. */
import { spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";

function refuse(message: string): never {
  console.error(`soak: ${message}\nusage: npm run soak -- [--minutes N] [--seed N]`);
  process.exit(2);
}

function readArguments() {
  try {
    return parseArgs({ options: { minutes: { type: "string" }, seed: { type: "string" } } }).values;
  } catch (error) {
    return refuse(error.message);
  }
}

const { minutes = "0", seed = process.env.TEST_SEED || String(randomInt(1e6)) } = readArguments();
if (!/^\d+(\.\d+)?$/.test(minutes)) refuse(`--minutes must be a number, not "${minutes}".`);
if (!/^-?\d{1,15}$/.test(seed)) refuse(`the seed must be a whole number, not "${seed}".`);

// In namespaces of its own, the run's mounts and processes end with it, however it ends. The shell reaps orphans.
const asUser = process.getuid() === 0 ? [] : ["--map-current-user", "--keep-caps"];
const apart = [
  "unshare",
  ...asUser,
  "--mount",
  "--pid",
  "--mount-proc",
  "--kill-child",
  "sh",
  "-c",
  '"$@"; exit',
  "sh",
];
const folder = mkdtempSync(join(tmpdir(), "qrmi-soak-"));
const run = [process.execPath, ...process.execArgv, join(import.meta.dirname, "run.ts"), folder, seed, minutes];
const { NODE_EXTRA_CA_CERTS: _, PYTHONDONTWRITEBYTECODE: __, ...env } = process.env;
const child = spawn("setpriv", ["--pdeathsig=KILL", ...apart, ...run], {
  env: { ...env, OMP_WAIT_POLICY: "passive", OPENBLAS_NUM_THREADS: "1" },
  stdio: ["ignore", "inherit", "inherit"],
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill("SIGKILL"));
const [code] = await once(child, "close");
if (readdirSync(folder).includes("evidence")) console.log(`The service's log and state are in ${folder}/evidence.`);
else rmSync(folder, { recursive: true });
process.exitCode = code ?? 1;
