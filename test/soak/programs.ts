/** Users whose programs are processes of their own. */
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { MODES } from "../../src/core/lease.js";
import type { Dice } from "../../src/day/dice.js";
import { PYTHON, QRUN, Running } from "../support/processes.js";
import { REFUSALS } from "./user.js";
import { pick, takesCircuits, Work } from "./work.js";
import type { World } from "./world.js";

/** How a task can end amid faults. The check of all tasks looks at each one's reason. */
const FAILURES = [...REFUSALS, "task_cancelled", "task_failed", "worker_crashed", "backend_unavailable"];
/** The same as `qrun`'s exit codes, and its end by SIGTERM. */
const EXITS = [1, 3, 4, 5, 143];
const OUTPUT = ["counts.json", "result.json", "task.json"];

/** `qrun sample`, by itself or under `qrun hold`. */
export class Shell {
  readonly gap = 25;
  #running: Running | undefined;
  readonly #dice: Dice;

  constructor(
    private readonly world: World,
    readonly name: string,
  ) {
    this.#dice = world.dice(name);
  }

  get isRunning() {
    return this.#running?.child.exitCode === null && !this.#running.child.killed;
  }

  crash() {
    this.#running?.child.kill(pick(this.#dice, ["SIGKILL", "SIGTERM"]));
  }

  async act() {
    const [world, name, dice] = [this.world, this.name, this.#dice];
    const work = new Work(pick(dice, world.resources.filter(takesCircuits)), dice);
    const [file, out] = [join(world.folder, `${work.number}.json`), join(world.folder, `${work.number}.out`)];
    writeFileSync(file, work.payload.bytes);
    const sample = [QRUN, "sample", file, out, "--qpu", work.resource, ...(work.key ? ["--key", work.key] : [])];
    const hold = [QRUN, "hold", "--qpu", work.resource, "--mode", pick(dice, MODES), "--", process.execPath];
    const args = name === "qrun hold" ? [...hold, ...sample] : sample;
    this.#running = new Running(process.execPath, args, world.folder, world.env(dice.share() < 0.5));
    const { code, stderr } = await this.#running.done;
    const written = existsSync(out) ? readdirSync(out).sort() : [];
    if (code === 0) {
      const [counts, , { id }] = OUTPUT.map((each) => JSON.parse(readFileSync(join(out, each), "utf8")));
      world.journal.accepted.set(id, work);
      world.requireCounts(name, work, counts);
    }
    if (code !== null) {
      const isBorne = code === 0 || (!world.isCalm && EXITS.includes(code));
      world.journal.meet(`${name}'s exit code ${code}`);
      world.journal.require(isBorne && !/^\s+at /m.test(stderr), `${name} ended with code ${code}: ${stderr}`);
      world.journal.require(["", String(OUTPUT)].includes(String(written)), `${name} left these files: ${written}`);
    }
    for (const path of [file, out]) rmSync(path, { recursive: true, force: true });
  }
}

/** A Python program, which lasts from one act to the next, as its start is dear. */
export class Notebook {
  readonly name = "Python";
  readonly gap = 8;
  #kernel: { readonly running: Running; readonly lines: AsyncIterator<string> } | undefined;
  readonly #dice: Dice;

  constructor(private readonly world: World) {
    this.#dice = world.dice(this.name);
  }

  crash() {
    this.#kernel?.running.child.kill("SIGKILL");
  }

  async act() {
    const [world, name, dice] = [this.world, this.name, this.#dice];
    const work = new Work(pick(dice, world.resources.filter(takesCircuits)), dice);
    this.#kernel ??= this.#start();
    const { running, lines } = this.#kernel;
    const manner = { mode: pick(dice, [null, ...MODES]), lock: dice.share() < 0.3 };
    running.child.stdin.write(`${JSON.stringify({ ...work, ...manner })}\n`);
    for (let line = await lines.next(); !line.done; line = await lines.next()) {
      const { id, counts, error, done } = JSON.parse(line.value);
      if (id) world.journal.accepted.set(id, work);
      if (counts) world.requireCounts(name, work, [{ c: counts }]);
      if (error) world.bear(name, error, FAILURES);
      if (done) return;
    }
    await this.leave();
  }

  async leave() {
    const running = this.#kernel?.running;
    this.#kernel = undefined;
    running?.child.stdin.end();
    const { code, stderr } = (await running?.done) ?? {};
    this.world.journal.require(!code, `${this.name} ended with code ${code}: ${stderr}`);
  }

  #start() {
    const running = new Running(
      PYTHON,
      [join(import.meta.dirname, "notebook.py")],
      this.world.folder,
      this.world.env(),
    );
    running.child.stdin.on("error", () => {});
    return { running, lines: createInterface(running.child.stdout)[Symbol.asyncIterator]() };
  }
}
