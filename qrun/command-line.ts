// First, so that it sees the descriptors as they were inherited.
import "../src/host/descriptors.js";
import "./no-debugger.js";
import { withEnvironmentMoved } from "./arguments.js";
import { createProgram } from "./program.js";
import { bearClosedOutput, report } from "./report.js";

export { report };

bearClosedOutput();

export async function runCommand(): Promise<void> {
  const args = withEnvironmentMoved(process.argv.slice(2));
  const program = createProgram(args[0]);
  let wantsJson = false;
  program.hook("preAction", (_, command) => {
    wantsJson = command.opts().json === true;
  });
  await program.parseAsync(args, { from: "user" }).catch((error) => report(error, wantsJson));
}
