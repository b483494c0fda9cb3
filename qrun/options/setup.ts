import type { Command } from "commander";

export function addSetup(program: Command): void {
  program
    .command("setup")
    .description(
      "build what this installation lacks for this machine and this Node: SQLite, containers, the Slurm plugin",
    )
    .action(async () => (await import("../commands/setup.js")).setup());
}
