import { execFile } from "node:child_process";
import { causeOf, codeOf } from "../core/errors.js";
import type { Environment } from "./settings.js";

export interface CommandOptions {
  readonly env: Environment;
  /** Secrets go here, as every user can read a process's arguments. */
  readonly input?: string;
  readonly timeoutMs?: number;
}

/** What a program of the system's prints. It runs with no shell, and in the C locale. */
export function runProgram(file: string, args: readonly string[], options: CommandOptions): Promise<string> {
  const { env, input = "", timeoutMs: timeout = 20_000 } = options;
  const settings = { env: { ...env, LC_ALL: "C" }, timeout, killSignal: "SIGKILL", maxBuffer: 2 ** 28 } as const;
  return new Promise((resolve, reject) => {
    const child = execFile(file, args, settings, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      if (typeof error.code === "number") {
        const said = stderr.trim().split("\n").at(-1)?.replace(/\.$/, "");
        // Its standard output is kept out of the message, as it may hold a secret.
        return reject(new Error(said || `${file} exited with code ${error.code}`));
      }
      const cause = error.killed
        ? `gave no answer in ${timeout / 1000} s`
        : `failed: ${error.signal ?? causeOf(error)}`;
      reject(new Error(`${file} ${codeOf(error) === "ENOENT" ? "is not on the PATH" : cause}`));
    });
    child.stdin?.on("error", () => {}).end(input);
  });
}
