/** One run, within the namespaces that main.ts has made for it. */
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { auditTasks } from "./audit.js";
import { Crowd } from "./crowd.js";
import { play, restarts, tracksOf } from "./faults.js";
import { gist, tally, until, untilNone } from "./journal.js";
import { beyond, descriptorsOf, untilNothingLeaks } from "./leaks.js";
import { inMb, requireFlat, type Sample } from "./memory.js";
import { World } from "./world.js";

const [outer, seed, minutes] = [process.argv[2], Number(process.argv[3]), Number(process.argv[4])];
const isLong = minutes > 0;
const TYPES = ["direct-access", "qiskit-runtime", ...(isLong ? ["iqm-server", "pasqal-cloud", "pasqal-local"] : [])];
/** The second half of a long run has this many rounds, of which the first two are for warming up. */
const ROUNDS = 8;

const folder = join(outer, "run");
mkdirSync(folder);
execFileSync("mount", ["-t", "tmpfs", "soak", folder]);
// For the emulators' folders.
process.env.TMPDIR = folder;
const world = new World(folder, seed, Math.ceil(64 + 12 * minutes));
const { journal, service } = world;
// To optimise code that then runs for seconds would take a fifth of a short run's CPU.
if (!isLong) service.nodeOptions = ["--no-opt"];
const crowd = new Crowd(world, isLong ? 16 : 6);
const samples: Sample[] = [];
const began = Date.now();

/** With no `share` of the run's time, each fault is played once. */
async function amidFaults(name: string, withRestarts: boolean, share = 0) {
  const endsAt = share && Date.now() + share * minutes * 60_000;
  const tracks = tracksOf(world, crowd, isLong).map((track) => [track, isLong ? 15 : 4]);
  if (withRestarts) tracks.push([restarts(world), isLong ? 30 : 20]);
  const playAll = () =>
    Promise.all(tracks.map(([track, gap], at) => play(world, track, world.dice(`${name} ${at}`), gap, endsAt)));
  await crowd.act(playAll);
  await Promise.all(world.vendors.map(({ emulator }) => emulator.clearFaults()));
  await untilNothingLeaks(world);
}

async function inCalm(tasks: number, actors?: Crowd["users"]) {
  world.isCalm = true;
  const due = journal.ended + tasks;
  await crowd.act(() => until("tasks to end", () => journal.ended >= due), actors);
  world.isCalm = false;
  await untilNothingLeaks(world);
}

async function takeSample() {
  samples.push({ tasks: world.query("SELECT count(*) AS n FROM tasks")[0].n, ...(await service.memory()) });
  const { tasks, heap, rss } = samples.at(-1);
  const seconds = Math.round((Date.now() - began) / 1000);
  console.log(`After ${seconds} s and ${tasks} tasks: heap ${inMb(heap)} MB, RSS ${inMb(rss)} MB.`);
}

async function soak() {
  await world.start(TYPES);
  const descriptors = descriptorsOf(world);
  await amidFaults("restarts", true, isLong ? 0.5 : 0);
  if (isLong)
    for (let round = 1; round <= ROUNDS; round++) {
      await amidFaults(`round ${round}`, false, 0.5 / ROUNDS);
      if (round > 1) await takeSample();
    }
  await inCalm(10);
  await crowd.notebook.leave();
  if (!isLong) await takeSample();
  await inCalm(50, crowd.users);
  await takeSample();
  requireFlat(journal, samples);
  const tasks = await auditTasks(world);
  for (const resource of world.resources) {
    const isUsed = tasks.some((task) => task.resource === resource && task.state === "completed");
    journal.require(isUsed, `no task completed on ${resource}`);
  }
  await untilNone("the service keeps open", () => beyond(descriptors, descriptorsOf(world)));
  await service.stop("SIGTERM");
  await Promise.all(world.vendors.map(({ emulator }) => emulator.stop()));
  console.log(`${tasks.length} tasks: ${listed(tally(tasks.map(({ state, error }) => error?.code ?? state)))}.`);
  console.log(
    `${journal.played.length} faults, of which ${service.stops - 1} restarts. Clients met: ${listed(journal.met)}.`,
  );
}

const listed = (counts: Map<string, number>) => [...counts].map(([name, count]) => `${name} ${count}`).join(", ");

function finish(error?: Error) {
  if (error) journal.problems.push(error.stack ?? String(error));
  if (journal.problems.length === 0) {
    console.log(`Seed ${seed} passed.`);
    process.exit(0);
  }
  const played = journal.played.map(({ at, name }) => `${at} ${name}`);
  const evidence = join(outer, "evidence");
  mkdirSync(evidence);
  writeFileSync(join(evidence, "faults.txt"), `${played.join("\n")}\n`);
  const again = `npm run soak -- --seed ${seed}${isLong ? ` --minutes ${minutes}` : ""}`;
  const lines = ["The last faults played:", ...played.slice(-60), "Problems:", ...gist(journal.problems)];
  console.log(`${lines.join("\n")}\nSeed ${seed} failed, with ${journal.problems.length} problems. Again: ${again}`);
  try {
    cpSync(service.logFile, join(evidence, "service.log"));
    cpSync(service.state, join(evidence, "state"), { recursive: true });
  } catch {
    // It may not have got as far as to make them.
  }
  process.exit(1);
}

// What follows a problem would only bury it.
setInterval(() => journal.problems.length > 0 && finish(), 2000);
process.on("uncaughtException", finish);
soak().then(() => finish(), finish);
