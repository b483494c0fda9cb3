import type { Command } from "commander";
import * as parse from "../arguments.js";

export function addDelete(program: Command): void {
  program
    .command("delete")
    .description("delete the results and logs of tasks of yours that have ended; their records stay")
    .argument("[id...]", "from `qrun tasks`", (id: string, earlier: string[] = []) => [...earlier, parse.name(id)])
    .option("--older-than <days>", "all that ended so many days ago or earlier; 0 is all", parse.nonNegative)
    .option("--embedded", "on your embedded service, which has the QPUs that your variables define")
    .option("--json", "print JSON, for scripts")
    .action(async (ids, options) => (await import("../commands/delete.js")).deleteTasks(ids, options));
}
