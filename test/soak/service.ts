import { appendFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "better-sqlite3";
import { commandOf, isRunning, leavesBelow, QRUN, Running } from "../support/processes.js";
import type { Disk } from "./disk.js";
import { type Journal, until, untilNone } from "./journal.js";

/** What a log line says when the service has met something that it did not expect. */
const SURPRISE = /backend fault|"type":"(Type|Range|Reference|Syntax)?Error"|ran a second copy|^[^{]/;

/** `qrun serve`, which is started again as systemd would do it. */
export class Service {
  readonly socket: string;
  readonly state: string;
  readonly logFile: string;
  /** How often it has been stopped or killed. */
  stops = 0;
  /** How often it has said that it has no room. */
  complaints = 0;
  nodeOptions: string[] = [];
  #process: Running;
  #isWanted = false;

  constructor(
    private readonly folder: string,
    private readonly env: NodeJS.ProcessEnv,
    private readonly disk: Disk,
    private readonly journal: Journal,
  ) {
    this.socket = join(folder, "service.sock");
    this.state = join(disk.folder, "state");
    this.logFile = join(folder, "service.log");
  }

  get pid() {
    return this.#process.child.pid;
  }

  /** SQLite would reuse its log, and so get by on a full disk for a thousand pages. After this it needs room at once. */
  emptyLog() {
    if (!this.#isWanted) return;
    const db = new Database(join(this.state, "state.db"));
    db.pragma("wal_checkpoint(TRUNCATE)");
    db.close();
  }

  get workers() {
    return leavesBelow(this.pid).filter((pid) => commandOf(pid).includes("python"));
  }

  async start() {
    for (;;) {
      const wasFull = this.disk.isFull;
      const running = this.#spawn();
      if (await running.printed(/For clients/).catch(() => false)) return this.#watch(running);
      const { code, stderr } = await running.done;
      const isExplained = code === 3 && /^qrun: .*(space|full).*\n$/m.test(stderr);
      if (!isExplained) throw new Error(`the service did not start, with code ${code}: ${stderr}`);
      this.journal.meet("no start on a full disk");
      if (wasFull) await until("room on the disk", () => !this.disk.isFull);
      else await sleep(100);
    }
  }

  async stop(signal: "SIGKILL" | "SIGTERM") {
    const { journal, workers } = this;
    const running = this.#process;
    this.#isWanted = false;
    this.stops += 1;
    running.child.kill(signal);
    await until(`the service's end after ${signal}`, () => !isRunning(this.pid));
    const { code } = await running.done;
    if (signal === "SIGTERM") {
      journal.require(code === 0, `SIGTERM ended the service with code ${code}: ${running.stderr.slice(-500)}`);
      journal.require(!existsSync(this.socket), "SIGTERM left the socket file");
    }
    await untilNone(`workers outlive the service's ${signal}`, () => workers.filter(isRunning).map(String));
  }

  /** In bytes. `heap` has buffers, and lacks garbage and compiled code. */
  async memory(): Promise<{ heap: number; rss: number }> {
    this.#process.stdout = "";
    this.#process.child.kill("SIGUSR2");
    return JSON.parse((await this.#process.printed(/^memory (.*)\n/))[1]);
  }

  #spawn() {
    const probe = ["--require", join(import.meta.dirname, "probe.cjs")];
    const args = ["serve", "--config", "qpu.conf", "--state", this.state, "--listen", `ipc://${this.socket}`];
    const running = new Running(
      process.execPath,
      [...this.nodeOptions, ...probe, QRUN, ...args],
      this.folder,
      this.env,
    );
    let rest = "";
    running.child.stderr.on("data", (text: string) => {
      appendFileSync(this.logFile, text);
      const lines = (rest + text).split("\n");
      rest = lines.pop();
      for (const line of lines) {
        if (/no space|disk is full/i.test(line)) this.complaints += 1;
        else this.journal.require(!SURPRISE.test(line), `the service logged: ${line.slice(0, 600)}`);
      }
      running.stderr = running.stderr.slice(-4000);
    });
    this.#process = running;
    return running;
  }

  #watch(running: Running) {
    this.#isWanted = true;
    void running.done.then(({ code, stderr }) => {
      if (this.#isWanted && running === this.#process)
        throw new Error(`the service ended by itself, with code ${code}: ${stderr}`);
    });
  }
}
