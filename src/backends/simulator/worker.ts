import { type ChildProcess, spawn } from "node:child_process";
import { delimiter, join } from "node:path";
import type { Readable } from "node:stream";
import { z } from "zod";
import type { CommandLine } from "../../containers/runtime/launcher.js";
import { causeOf, QrmiError } from "../../core/errors.js";
import type { Target } from "../../core/resource.js";
import type { Primitive, Program, Usage } from "../../core/task.js";
import { PACKAGE_ROOT } from "../../host/package.js";
import type { Environment } from "../../host/settings.js";
import { encodeHeader, FrameReader } from "./frames.js";
import type { Readings } from "./readings.js";

export const WORKER_FOLDER = join(PACKAGE_ROOT, "src", "backends", "simulator", "worker");

/** The worker reads users' circuits, so it gets only the variables that Python and Aer need, and no credential. */
const INHERITED = /^(PATH|HOME|LANG|TMPDIR|LD_LIBRARY_PATH|(LC|OMP|OPENBLAS|MKL|RAYON)_\w+|PYTHON\w+)$/;

export const WORKER_ARGS = ["-m", "qrmi_simulator"];

export function workerEnvironment(env: Environment): Environment {
  const inherited = Object.fromEntries(Object.entries(env).filter(([name]) => INHERITED.test(name)));
  const modules = [WORKER_FOLDER, join(PACKAGE_ROOT, "bindings", "python", "src"), env.PYTHONPATH];
  return {
    // OpenMP threads that spin while they wait would take the cores from the other lanes.
    OMP_WAIT_POLICY: "passive",
    // Qiskit's allocator would set aside 1 GiB at a time, which counts against the worker's limit.
    MIMALLOC_ARENA_RESERVE: "64M",
    ...inherited,
    PYTHONPATH: modules.filter(Boolean).join(delimiter),
  };
}

const REPLY = z.discriminatedUnion("type", [
  z.object({ type: z.literal("ready") }),
  z.object({ type: z.literal("unfit"), reason: z.string() }),
  z.object({ type: z.literal("done"), seconds: z.number(), shots: z.number(), log: z.string() }),
  z.object({ type: z.literal("prepared"), notices: z.array(z.string()) }),
  z.object({
    type: z.literal("failed"),
    code: z.enum(["invalid_input", "out_of_memory", "task_failed"]),
    message: z.string(),
    log: z.string(),
  }),
]);
type Reply = z.output<typeof REPLY> & { readonly body: Buffer };

/** What a worker may say in the middle of its work. A recall is answered with the reading, or with no bytes. */
const ASIDE = z.object({ type: z.enum(["recall", "keep"]), key: z.string().length(64) });
const MESSAGE = z.discriminatedUnion("type", [...REPLY.options, ASIDE]);

export interface WorkerSetup {
  readonly name: string;
  readonly memory_mb: number;
  readonly max_result_bytes: number;
  readonly qpy_version: number;
  readonly device: Target | null;
}

/** What to do with a payload's circuits, for a device that the worker need not simulate. */
export interface Preparation {
  readonly program: Primitive;
  readonly action: "check" | "convert" | "transpile";
  readonly seed: number;
  readonly name: string;
  readonly qpy_version: number;
  /** Null for a resource that takes any circuit. */
  readonly device: Target | null;
}

export interface Prepared {
  /** Empty where the payload is to go as it was. */
  readonly payload: Buffer;
  readonly notices: readonly string[];
}

/** One Python process with Aer loaded. It runs one task at a time. */
export class Worker {
  /** Resolves when the process has ended, with how it did. */
  readonly ended: Promise<string>;
  readonly #process: ChildProcess;
  #onReply: ((reply: Reply) => void) | undefined;
  #onDeath: ((how: string) => void) | undefined;
  #death: string | undefined;
  /** The end of what it has printed since it was last asked something. */
  #printed = "";

  constructor(
    { file, args }: CommandLine,
    env: Environment,
    private readonly readings?: Readings,
  ) {
    this.#process = spawn(file, args, {
      cwd: WORKER_FOLDER,
      env: workerEnvironment(env),
      // Replies have a pipe of their own, which nothing that a library prints can corrupt.
      stdio: ["pipe", "pipe", "pipe", "pipe"],
      // Out of the terminal's process group: a Ctrl-C that stops the service must not look like a crash.
      detached: true,
    });
    this.ended = new Promise<string>((resolve) => {
      this.#process.on("error", (error) => resolve(`could not be started (${causeOf(error)})`));
      this.#process.on("close", (code, signal) =>
        resolve(signal ? `was killed by ${signal}` : `exited with code ${code}`),
      );
    }).then((how) => {
      this.#death = how;
      this.#onDeath?.(how);
      return how;
    });
    // With no descriptors left there are no pipes, and the "error" event follows.
    const { stdin, stdout, stderr, stdio } = this.#process;
    stdin?.on("error", () => {});
    for (const stream of [stdout, stderr]) {
      stream?.setEncoding("utf8").on("data", (text: string) => {
        this.#printed = (this.#printed + text).slice(-8192);
      });
    }
    const reader = new FrameReader();
    (stdio?.[3] as Readable | undefined)?.on("data", (chunk: Buffer) => {
      try {
        for (const { header, body } of reader.push(chunk)) this.#hear(MESSAGE.parse(header), body);
      } catch {
        this.#printed += "\nits reply could not be read\n";
        void this.kill();
      }
    });
  }

  get isAlive(): boolean {
    return this.#death === undefined && this.#process.exitCode === null && this.#process.signalCode === null;
  }

  /** Resolves with null when it is ready for tasks, or with why this Python will not do. */
  async start(setup: WorkerSetup): Promise<string | null> {
    const reply = await this.#ask(setup, Buffer.alloc(0));
    if (typeof reply === "string")
      return [`it ${reply}`, this.#printed.trim().split("\n").at(-1)].filter(Boolean).join(": ");
    if (reply.type === "ready") return null;
    await this.kill();
    return reply.type === "unfit" ? reply.reason : "it answered out of turn";
  }

  async run(program: Program, payload: Buffer, log: (text: string) => void): Promise<{ result: Buffer; usage: Usage }> {
    const reply = await this.#ask({ program }, payload);
    log(this.#printed);
    if (typeof reply === "string") {
      this.#throwIfOutOfMemory();
      const hint = reply.includes("SIGKILL") ? " That is how the kernel ends a process when memory runs out." : "";
      throw new QrmiError("worker_crashed", `the simulator's worker crashed during this task: it ${reply}.${hint}`);
    }
    if (reply.type !== "done" && reply.type !== "failed") throw new Error("the worker answered out of turn");
    log(reply.log);
    if (reply.type === "failed") throw QrmiError.from(reply);
    return { result: reply.body, usage: { seconds: reply.seconds, shots: reply.shots } };
  }

  async prepare(what: Preparation, payload: Buffer): Promise<Prepared> {
    const reply = await this.#ask(what, payload);
    if (typeof reply === "string") {
      this.#throwIfOutOfMemory();
      throw new QrmiError("worker_crashed", `the worker that reads circuits ${reply}.`);
    }
    if (reply.type === "failed") throw QrmiError.from(reply);
    if (reply.type !== "prepared") throw new Error("the worker answered out of turn");
    return { payload: reply.body, notices: reply.notices };
  }

  kill(): Promise<unknown> {
    this.#process.kill("SIGKILL");
    return this.ended;
  }

  /** Rust, C++ and OpenBLAS end the process when they get no more memory, each with its own last words. */
  #throwIfOutOfMemory(): void {
    if (!/memory allocation .*failed|bad_alloc|MemoryError/i.test(this.#printed)) return;
    throw new QrmiError("out_of_memory", "these circuits need more memory than the service's worker may take.");
  }

  #hear(message: z.output<typeof MESSAGE>, body: Buffer): void {
    if (!("key" in message)) this.#onReply?.({ ...message, body });
    else if (message.type === "keep") this.readings?.keep(message.key, body);
    else this.#send({}, this.readings?.recall(message.key) ?? Buffer.alloc(0));
  }

  #send(header: object, body: Buffer): void {
    const { stdin } = this.#process;
    stdin?.cork();
    stdin?.write(encodeHeader(header, body.length));
    stdin?.write(body);
    stdin?.uncork();
  }

  /** Resolves with the reply, or with how the process ended instead. */
  #ask(header: object, body: Buffer): Promise<Reply | string> {
    if (this.#death !== undefined) return Promise.resolve(this.#death);
    this.#printed = "";
    this.#send(header, body);
    return new Promise((resolve) => {
      this.#onReply = resolve;
      this.#onDeath = resolve;
    });
  }
}
