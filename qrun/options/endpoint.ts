import type { Command } from "commander";

/** The Python package calls this, so that the embedded service is started in one way only. */
export function addEndpoint(program: Command): void {
  program
    .command("endpoint")
    .description("print the service's endpoint, starting the embedded service if that is the one in use")
    .option("--embedded", "start and name the embedded service, even where a site has its own")
    .action(async (options) => (await import("../commands/endpoint.js")).endpoint(options));
}
