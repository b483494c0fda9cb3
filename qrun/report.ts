import { CommanderError } from "commander";
import { codeOf, QrmiError } from "../src/core/errors.js";
import { EXIT, exitCodeOf, Interrupted } from "./exit.js";
import { notice, printJson } from "./terminal/print.js";

/** `qrun tasks | head` closes the pipe early, which is no reason to drop what is being done. */
export function bearClosedOutput(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on("error", (error) => {
      if (codeOf(error) !== "EPIPE" && codeOf(error) !== "EIO") process.exitCode = EXIT.output;
    });
  }
}

export function report(error: unknown, wantsJson = false): void {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.badInput;
  } else if (error instanceof QrmiError || error instanceof Interrupted) {
    // A config file's mistakes come a line each.
    for (const line of error.code === "invalid_config" ? error.message.split("\n") : [error.message]) notice(line);
    const vendor = error instanceof QrmiError ? error.vendor : undefined;
    if (wantsJson) printJson({ error: { code: error.code, message: error.message, vendor } });
    process.exitCode = exitCodeOf(error);
  } else {
    notice(`internal error: ${error instanceof Error ? error.stack : error}`);
    process.exitCode = EXIT.internal;
  }
}
