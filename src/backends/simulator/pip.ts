import { spawn } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { codeOf } from "../../core/errors.js";
import type { Environment } from "../../host/settings.js";

export interface InstallContext {
  readonly env: Environment;
  readonly signal: AbortSignal;
  readonly report: (step: string) => void;
}

/** Runs venv or pip. If it fails, the error has its last words. */
export function runInstaller(python: string, args: string[], { env, signal, report }: InstallContext): Promise<void> {
  return new Promise((done, fail) => {
    const child = spawn(python, args, { env, signal, stdio: ["ignore", "pipe", "pipe"] });
    let failure: Error | undefined;
    child.on("error", (error) => {
      failure = codeOf(error) === "ENOENT" ? new Error(`there is no ${python}`) : error;
    });
    let last = "";
    for (const input of [child.stdout, child.stderr].filter(Boolean)) {
      createInterface({ input }).on("line", (line) => {
        // Debian's venv goes on for ten lines after it has said what is wrong.
        if (/\bpython[\d.]*-venv$/.test(line)) failure ??= new Error(`${python} lacks venv (${line.trim()})`);
        if (line.trim() && !line.startsWith("[notice]")) last = line.trim();
        const step = /^(Collecting [\w.-]+|Installing collected packages)/.exec(line)?.[1];
        if (step) report(step.toLowerCase());
      });
    }
    // Only once it has ended, as the caller then deletes what it was writing.
    child.on("close", (code) =>
      code === 0 ? done() : fail(failure ?? new Error(last || `${python} exited with code ${code}`)),
    );
  });
}

/** Python runs pip straight from its wheel, by this path. */
export function pipIn(wheels: string): string | undefined {
  const name = readdirSync(wheels).find((each) => /^pip-.*\.whl$/.test(each));
  return name && join(wheels, name, "pip");
}
