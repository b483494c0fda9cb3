import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { PACKAGE_ROOT } from "../host/package.js";
import type { Environment } from "../host/settings.js";

const PROGRAM = join(PACKAGE_ROOT, "spank", "build", "qrmi-job-reader");

type Cells = string[] | null;

export interface ReaderOptions {
  readonly program?: string;
  /** For one answer. A step that is starting has only seconds, and squeue needs its share of them. */
  readonly patienceMs?: number;
  /** After a failure, until the program is tried again. */
  readonly restMs?: number;
}

/**
 * Keeps spank/reader running, which asks slurmctld about a job in a tenth of the time that squeue takes. It is only a
 * short cut: where it has not been built, or fails in any way, it knows of no job.
 */
export class JobReader {
  #ask: ((id: string) => Promise<Cells>) | undefined;
  #restsUntil = 0;

  constructor(
    private readonly env: Environment,
    private readonly options: ReaderOptions = {},
  ) {}

  /** What squeue would print now, if the job is running. It never rejects. */
  async read(id: string): Promise<Cells> {
    if (!/^\d{1,10}$/.test(id) || performance.now() < this.#restsUntil) return null;
    try {
      this.#ask ??= this.#start();
    } catch {
      return null;
    }
    const cells = await this.#ask(id);
    return cells?.[0] === id ? cells : null;
  }

  #start(): (id: string) => Promise<Cells> {
    const { program = PROGRAM, patienceMs = 1000, restMs = 10_000 } = this.options;
    const child = spawn(program, [], { env: this.env, stdio: ["pipe", "pipe", "ignore"] });
    /** It answers in order. */
    const waiting: ((cells: Cells) => void)[] = [];
    let hasFailed = false;
    const fail = (): void => {
      if (hasFailed) return;
      hasFailed = true;
      child.kill("SIGKILL");
      [this.#ask, this.#restsUntil] = [undefined, performance.now() + restMs];
      for (const answer of waiting.splice(0)) answer(null);
    };
    child.on("error", fail).on("close", fail).stdin.on("error", fail);
    createInterface(child.stdout).on("line", (line) => {
      try {
        const cells: Cells = JSON.parse(line);
        waiting.shift()?.(cells);
      } catch {
        fail();
      }
    });
    // It ends with its input, and so with the service.
    for (const each of [child, child.stdin as Socket, child.stdout as Socket]) each.unref();

    return (id) => {
      const timer = setTimeout(fail, patienceMs);
      child.stdin.write(`${id}\n`);
      return new Promise<Cells>((answer) => waiting.push(answer)).finally(() => clearTimeout(timer));
    };
  }
}
