import type { Command } from "commander";

export function addContainer(program: Command): void {
  const container = program
    .command("container")
    .description("import images and run containers, with enroot's flags and settings")
    .enablePositionalOptions();

  container
    .command("info")
    .description("print the settings in force")
    .action(async () => (await import("../commands/container-info.js")).info());
}
