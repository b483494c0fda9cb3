/** Records the folder of the release in package.json, with the built product. It needs root, for Slurm. */
import { execFileSync } from "node:child_process";
import { createPrivateKey, createPublicKey } from "node:crypto";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { PACKAGE_ROOT, packageVersion } from "../../src/host/package.js";
import { Keys } from "../../src/store/keys.js";
import { buildImage, writeLayout } from "../containers/images.js";
import { FLIP } from "../support/payloads.js";
import type { Running } from "../support/processes.js";
import { dump } from "./dump.js";
import { filesIn, HOST, load, marked, marksFor, pack, RELEASED, save } from "./fixtures.js";
import { ask, CONFIG, HISTORY, run, SCRIPTS } from "./requests.js";
import { embeddedStage, qrun, siteStage, slurmStage, unpackFolders, unpackState } from "./stages.js";
import { answerOf, compact, type Message, type Wire } from "./transcript.js";

/** Each reads one of the folders, and every later release must say at least the same. */
const READERS = [
  ["sweep", "status", "sweep", "--json"],
  ["sweep", "gather", "sweep", "--json"],
  ["runs", "status", "--json"],
];

const release = packageVersion();
const target = join(RELEASED, release);
if (existsSync(target) && !process.argv.includes("--again")) {
  console.error(
    `${target} exists. Raise the version in package.json, or if ${release} is not released yet, add --again.`,
  );
  process.exit(2);
}
const scratch = realpathSync(mkdtempSync("/tmp/qrmi-record-"));
const fresh = () => mkdtempSync(join(scratch, "f"));

async function succeed(done: Running["done"]) {
  const { code, stdout, stderr } = await done;
  if (code !== 0) throw new Error(`a command has failed: ${stdout}${stderr}`);
  return stdout;
}

async function order(wire: Wire, request: Message) {
  const { result, error } = answerOf(await wire.exchange(request));
  if (error) throw new Error(error.message);
  return result;
}

async function transcribe(session: keyof typeof SCRIPTS, { wire, folder }: { wire: Wire; folder: string }) {
  const lines = [];
  for (const request of SCRIPTS[session]) lines.push(`${JSON.stringify(await wire.exchange(compact(request)))}\n`);
  save(join(target, "protocol", `${session}.jsonl`), marked(lines.join(""), marksFor(folder)), false);
}

/** The product's file, with keys that nobody could take for real ones. */
async function makeTestKeys(state: string) {
  mkdirSync(state, { mode: 0o700 });
  await Keys.open(state);
  const secret = "7e57".repeat(16);
  const pkcs8 = Buffer.from(`302e020100300506032b656e04220420${secret}`, "hex");
  const { x } = createPublicKey(createPrivateKey({ key: pkcs8, format: "der", type: "pkcs8" })).export({
    format: "jwk",
  });
  const keys = { public_key: Buffer.from(x, "base64url").toString("hex"), secret_key: secret, token_key: secret };
  const made = JSON.parse(readFileSync(join(state, "keys.json"), "utf8"));
  writeFileSync(
    join(state, "keys.json"),
    JSON.stringify({ note: "FOR TESTS ONLY. These keys are public.", ...made, ...keys }),
  );
}

async function recordState() {
  const folder = fresh();
  const state = join(folder, "state");
  await makeTestKeys(state);
  writeFileSync(join(folder, "qpu.conf"), `${CONFIG}keep_days=0.000001\n`);
  await using stage = await siteStage(folder);
  const { wire } = stage;
  for (const request of run("expired-task")) await order(wire, request);
  while (!(await order(wire, ask("task.status", { task: "expired-task" }))).removed_at) await sleep(100);
  writeFileSync(join(folder, "qpu.conf"), CONFIG);
  for (const request of [ask("admin.reload"), ...HISTORY]) await order(wire, request);
  await succeed(qrun(folder, ["admin", "backup", "backup.qrmi", "--state", "state"]).done);

  save(join(target, "qpu.conf"), CONFIG);
  save(join(target, "backup.qrmi"), readFileSync(join(folder, "backup.qrmi")), true);
  save(join(target, "state", "state.sql"), dump(join(state, "state.db")), false);
  for (const name of filesIn(state).filter((each) => !/^(state\.db|service\.)/.test(each))) {
    save(join(target, "state", name), readFileSync(join(state, name)));
  }
}

async function recordFolders({ site }: Awaited<ReturnType<typeof slurmStage>>) {
  const user = site.as("root");
  const script = `
    mkdir payloads && cp flip.qasm payloads
    srun --qpu=sim --qpu-mode=on-demand qrun sample flip.qasm result --shots 10
    srun --qpu=sim --qpu-mode=on-demand qrun sweep payloads sweep --local --shots 10
    qrun submit job.yaml --wait
    ENROOT_STORAGE_BACKEND=overlay ENROOT_DATA_PATH=$PWD/data qrun container import --format pointer -o image/pointer oci:layout
    qrun container import -o image.sqsh oci:layout`;
  user.write("flip.qasm", FLIP);
  user.write(
    "job.yaml",
    `execution: { output_dir: ${user.folder}/runs }\ntasks: [{ name: only, command: echo done }]\n`,
  );
  const config = { Env: ["A=b c"], Entrypoint: ["/bin/app"], Cmd: ["--help"], WorkingDir: "/work", Labels: { a: "b" } };
  writeLayout(join(user.folder, "layout"), buildImage({ layers: [[{ name: "file", content: "text" }]], config }));
  mkdirSync(join(user.folder, "image", ".qrmi"), { recursive: true });
  await succeed(user.run("sh", ["-ec", script]));
  const record = execFileSync("unsquashfs", ["-cat", join(user.folder, "image.sqsh"), ".qrmi/image.json"]);
  writeFileSync(join(user.folder, "image", ".qrmi", "image.json"), record);
  for (const name of ["result", "sweep", "runs", "home/runs", "image"]) {
    pack(join(user.folder, name), join(target, "folders", name), {
      ...marksFor(user.folder),
      CLUSTER: site.cluster.folder,
    });
  }

  const folder = fresh();
  const read = unpackFolders(release, folder);
  const readings = [];
  for (const args of READERS) readings.push({ args, prints: JSON.parse(await succeed(read(args))) });
  save(join(target, "readings.json"), marked(`${JSON.stringify(readings, null, 2)}\n`, marksFor(folder)), false);
}

function refuseTraces() {
  const words = [PACKAGE_ROOT, process.execPath, `${homedir()}/`, "/tmp/qrmi-"];
  for (const name of filesIn(target)) {
    const text = load(join(target, name)).toString("latin1");
    const trace = words.find((word) => text.includes(word)) ?? text.match(HOST)?.[0];
    if (trace) throw new Error(`${name} has "${trace}", which is this machine's.`);
  }
}

const earlier = join(scratch, "earlier");
if (existsSync(target)) cpSync(target, earlier, { recursive: true });
try {
  rmSync(target, { recursive: true, force: true });
  await recordState();
  {
    const folder = fresh();
    unpackState(release, folder);
    await using stage = await siteStage(folder);
    for (const session of ["state", "site"] as const) await transcribe(session, stage);
  }
  {
    await using stage = await embeddedStage(fresh());
    await transcribe("embedded", stage);
  }
  {
    await using stage = await slurmStage();
    await transcribe("slurm", stage);
    await recordFolders(stage);
  }
  refuseTraces();
  console.log(`Recorded ${filesIn(target).length} files in ${target}.`);
} catch (error) {
  rmSync(target, { recursive: true, force: true });
  if (existsSync(earlier)) cpSync(earlier, target, { recursive: true });
  throw error;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
