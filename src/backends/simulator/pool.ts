import type { CommandLine } from "../../containers/runtime/launcher.js";
import { causeOf, QrmiError } from "../../core/errors.js";
import { flagSetting } from "../../host/settings.js";
import type { BackendContext } from "../backend.js";
import { installPython, type PythonSearch } from "./python.js";
import { Readings } from "./readings.js";
import { WORKER_ARGS, Worker, type WorkerSetup } from "./worker.js";

/** Keeps one worker warm, starts more as lanes need them, and replaces those that die. */
export class WorkerPool {
  /** Why the last worker could not be started. */
  trouble: string | null = null;
  /** Whether a worker is started before a task needs it. */
  readonly keepsWarm: boolean;
  readonly #all = new Set<Worker>();
  readonly #idle: Worker[] = [];
  readonly #closing = new AbortController();
  readonly #listeners = new Set<(progress: string) => void>();
  #progress = "";
  #starting: Promise<void> | undefined;
  #python: string | undefined;

  constructor(
    private readonly setup: WorkerSetup,
    private readonly search: PythonSearch,
    private readonly context: BackendContext,
    /** What a confined worker's work may take. */
    private readonly workMb = setup.memory_mb,
    private readonly readings = new Readings(),
  ) {
    this.keepsWarm = flagSetting(context.env, "QRMI_WARM_UP", true);
  }

  /** Starts a worker ahead of need. It installs nothing: that waits for a task, whose owner sees the progress. */
  warmUp(): void {
    if (this.#all.size === 0 && !this.#closing.signal.aborted) void this.#grow(false).catch(() => {});
  }

  async take(signal: AbortSignal, onProgress: (progress: string) => void): Promise<Worker> {
    for (;;) {
      signal.throwIfAborted();
      this.#closing.signal.throwIfAborted();
      const worker = this.#idle.pop();
      if (worker?.isAlive) return worker;
      if (worker) continue;

      const grown = this.#grow(true);
      onProgress(this.#progress);
      this.#listeners.add(onProgress);
      await new Promise<void>((resolve, reject) => {
        signal.addEventListener("abort", () => resolve(), { once: true });
        grown.then(resolve, reject);
      }).finally(() => this.#listeners.delete(onProgress));
    }
  }

  giveBack(worker: Worker): void {
    if (worker.isAlive) this.#idle.push(worker);
    else if (this.keepsWarm) void worker.ended.then(() => this.warmUp());
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([...this.#all].map((worker) => worker.kill()));
    await this.#starting?.catch(() => {});
  }

  /** Adds an idle worker if it can. One starts at a time, since loading Qiskit takes a whole core. */
  #grow(mayInstall: boolean): Promise<void> {
    this.#starting ??= this.#findAndStart(mayInstall)
      .catch((error: unknown) => {
        if (this.#closing.signal.aborted) return;
        this.trouble = causeOf(error);
        this.context.log.error({ resource: this.setup.name }, this.trouble);
        throw error;
      })
      .finally(() => {
        this.#starting = undefined;
      });
    return this.#starting;
  }

  async #findAndStart(mayInstall: boolean): Promise<void> {
    const { candidates, chosenBy } = this.search;
    this.#report("starting the simulator");
    for (const python of this.#python ? [this.#python] : candidates) {
      const unfit = await this.#start(python);
      if (unfit === null) return;
      if (chosenBy || this.#python) throw cannotUse(python, chosenBy, unfit);
      this.context.log.debug({ python }, `passed over: ${unfit}`);
    }
    if (!mayInstall) return;
    const python = await installPython(this.context, this.#closing.signal, (progress) => this.#report(progress));
    this.#report("starting the simulator");
    const unfit = await this.#start(python);
    if (unfit !== null) throw cannotUse(python, null, unfit);
  }

  /** Null, or why this Python will not do. To be killed says nothing of it, and must not lead to installing another. */
  async #start(python: string, retries = 2): Promise<string | null> {
    const unfit = await this.#startOnce(python);
    if (unfit === null || !/(killed by|failed:) SIG/.test(unfit)) return unfit;
    if (retries > 0) return this.#start(python, retries - 1);
    if (!/SIG(KILL|TERM)/.test(unfit)) return unfit;
    const advice = "Look whether the machine is out of memory.";
    throw new QrmiError("backend_unavailable", `${python} is killed each time that it starts: ${unfit}. ${advice}`);
  }

  async #startOnce(python: string): Promise<string | null> {
    this.#closing.signal.throwIfAborted();
    const command = await this.#command(python);
    if (typeof command === "string") return command;
    this.#closing.signal.throwIfAborted();
    const worker = new Worker(command, this.context.env, this.readings);
    this.#all.add(worker);
    void worker.ended.then(() => this.#all.delete(worker));
    const unfit = await worker.start(this.setup);
    if (unfit === null) {
      this.context.log.debug({ resource: this.setup.name, python }, "worker ready");
      this.#python = python;
      this.trouble = null;
      this.#idle.push(worker);
    }
    // A Python that has Aer and fails only here must not lead to installing another.
    if (unfit && this.context.secrets && !/^(it lacks|it is older|its Qiskit)|killed by/.test(unfit)) {
      const advice = "If it needs a folder that it cannot see there, name that in QRMI_WORKER_PATHS.";
      throw new QrmiError("backend_unavailable", `${python} fails in the worker's sandbox: ${unfit}. ${advice}`);
    }
    return unfit;
  }

  /** Or why this Python will not do. */
  async #command(python: string): Promise<CommandLine | string> {
    const { secrets } = this.context;
    if (!secrets) return { file: python, args: WORKER_ARGS };
    const { confinedWorker, requireNamespaces } = await import("./confinement.js");
    requireNamespaces();
    return confinedWorker(python, this.workMb, secrets, this.context).catch(
      (error: unknown) => `it could not be started (${causeOf(error)})`,
    );
  }

  #report(progress: string): void {
    this.#progress = progress;
    for (const listener of this.#listeners) listener(progress);
  }
}

function cannotUse(python: string, chosenBy: string | null, reason: string): QrmiError {
  const advice = chosenBy
    ? `Install qiskit-aer and qiskit-qasm3-import there, or remove ${chosenBy} to have the simulator find or make a Python.`
    : "Set QRMI_PYTHON to a Python that has qiskit-aer and qiskit-qasm3-import.";
  return new QrmiError("backend_unavailable", `the simulator cannot use ${python}: ${reason}. ${advice}`);
}
