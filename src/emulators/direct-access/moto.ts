/** moto's S3 server as a child process, from the checkout's Python or from one that is made for it. */
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { installEnvironment, ownPython, type Recipe } from "../../backends/simulator/python.js";
import { causeOf, QrmiError } from "../../core/errors.js";
import { PACKAGE_ROOT } from "../../host/package.js";
import type { Context } from "../qpu.js";

const FOLDER = join(PACKAGE_ROOT, "src", "emulators", "direct-access");
const RECIPE: Recipe = { name: "moto", requirements: join(FOLDER, "requirements.txt") };

export class Moto {
  /** Resolves if the server ends after it has started. */
  readonly ended: Promise<void>;
  readonly #closing = new AbortController();
  /** An installation and the processes, each of which ends soon after the abort. */
  readonly #work: Promise<unknown>[] = [];
  #onEnd = (): void => {};

  constructor(private readonly context: Context) {
    this.ended = new Promise((resolve) => {
      this.#onEnd = resolve;
    });
  }

  /** Resolves with the server's URL. */
  async start(onProgress: (progress: string) => void): Promise<string> {
    const known = [join(PACKAGE_ROOT, ".venv", "bin", "python"), ownPython(RECIPE, this.context)];
    for (const python of known.filter((path) => existsSync(path))) {
      const url = await this.#launch(python).catch(() => null);
      if (url) return url;
    }
    try {
      this.#closing.signal.throwIfAborted();
      const report = (step: string): void => onProgress(`installing moto, the S3 server (once only): ${step}`);
      const installed = installEnvironment(RECIPE, this.context, this.#closing.signal, report);
      this.#work.push(installed);
      return await this.#launch(await installed);
    } catch (error) {
      throw new QrmiError(
        "backend_unavailable",
        `cannot set up moto's S3 server: ${causeOf(error)}. Start one yourself, and name it with --s3 URL.`,
      );
    }
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled(this.#work);
  }

  #launch(python: string): Promise<string> {
    const { PATH, LD_LIBRARY_PATH, TMPDIR } = this.context.env;
    const child = spawn(python, [join(FOLDER, "s3_server.py")], {
      env: { PATH, LD_LIBRARY_PATH, TMPDIR, AWS_EC2_METADATA_DISABLED: "true" },
      signal: this.#closing.signal,
      killSignal: "SIGKILL",
      // Out of the terminal's process group: a Ctrl-C that stops the emulator must not look like a crash.
      detached: true,
    });
    const closed = new Promise<void>((resolve) => child.on("close", () => resolve()));
    this.#work.push(closed);
    let printed = "";
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      printed = (printed + text).slice(-2000);
    });
    return new Promise((resolve, reject) => {
      child.on("error", reject);
      void closed.then(() => reject(new Error(printed.trim().split("\n").at(-1) || "it ended at once")));
      child.stdout.once("data", (port: Buffer) => {
        void closed.then(this.#onEnd);
        resolve(`http://127.0.0.1:${Number.parseInt(port.toString(), 10)}`);
      });
    });
  }
}
