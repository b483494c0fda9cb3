import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { causeOf, codeOf } from "../src/core/errors.js";
import { STOP_SIGNALS, signalExitCode } from "./exit.js";
import { notice } from "./terminal/print.js";

const FORWARDED = [...STOP_SIGNALS, "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;

/** Runs a command on our terminal, passing signals on to it. Resolves with its exit code as a shell would give it. */
export async function runCommand([file = "", ...args]: readonly string[], env: NodeJS.ProcessEnv): Promise<number> {
  const forward = (signal: NodeJS.Signals): void => {
    // The terminal sends these two to its whole foreground group, and a second Ctrl-C often means "don't tidy up".
    if ((signal === "SIGINT" || signal === "SIGQUIT") && isInForeground()) return;
    child.kill(signal);
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  const child = spawn(file, args, { env, stdio: "inherit" });
  try {
    return await new Promise((resolve, reject) => {
      child.on("error", reject);
      child.on("exit", (code, signal) => resolve(signal ? signalExitCode(signal) : (code ?? 1)));
    });
  } catch (error) {
    const causes: Record<string, string> = { ENOENT: "command not found", EACCES: "permission denied" };
    notice(`cannot run ${file}: ${causes[codeOf(error) ?? ""] ?? causeOf(error)}.`);
    return codeOf(error) === "ENOENT" ? 127 : 126;
  } finally {
    for (const signal of FORWARDED) process.off(signal, forward);
  }
}

function isInForeground(): boolean {
  try {
    const stat = readFileSync("/proc/self/stat", "utf8");
    const [, , group, , , foregroundGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return group === foregroundGroup;
  } catch {
    return process.stdin.isTTY === true;
  }
}
