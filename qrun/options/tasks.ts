import type { Command } from "commander";
import * as parse from "../arguments.js";
import { JSON_HELP } from "./json.js";
import { OUT_HELP } from "./run.js";

const EMBEDDED_HELP = "ask your own embedded service even at a site; it has the QPUs that your variables define";

export function addTasks(program: Command): void {
  program
    .command("tasks")
    .description("list your tasks, oldest first")
    .option("--limit <n>", "only the newest n (default: 50, or all with --json)", parse.wholeNumber(1))
    .option("--key <key>", "only those with this key", parse.key)
    .option("--embedded", EMBEDDED_HELP)
    .option("--json", JSON_HELP)
    .action(async (options) => (await import("../commands/tasks.js")).tasks(options));

  const onTask = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument("<id>", "a task's id, from `qrun tasks`", parse.name)
      .option("--embedded", EMBEDDED_HELP);

  onTask("result", "write a task's result to a folder, waiting for it if need be")
    .argument("<out>", OUT_HELP)
    .option("--json", JSON_HELP)
    .action(async (id, out, options) => (await import("../commands/result.js")).result(id, out, options));

  onTask("logs", "print a task's log")
    .option("--json", JSON_HELP)
    .action(async (id, options) => (await import("../commands/logs.js")).logs(id, options));

  onTask("cancel", "cancel a task, and wait until it has stopped")
    .option("--json", JSON_HELP)
    .action(async (id, options) => (await import("../commands/cancel.js")).cancel(id, options));

  program
    .command("delete")
    .description("delete the results and logs of tasks of yours that have ended; their records stay")
    .argument("[id...]", "tasks' ids, from `qrun tasks`", (id: string, earlier: string[] = []) => [
      ...earlier,
      parse.name(id),
    ])
    .option("--older-than <days>", "all that ended so many days ago or earlier; 0 is all", parse.nonNegative)
    .option("--embedded", EMBEDDED_HELP)
    .option("--json", JSON_HELP)
    .action(async (ids, options) => (await import("../commands/delete.js")).deleteTasks(ids, options));
}
