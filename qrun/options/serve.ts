import { type Command, InvalidArgumentError, Option } from "commander";
import type { HttpAddress } from "../../src/server/monitor/http.js";
import * as parse from "../arguments.js";

export function addServe(program: Command): void {
  program
    .command("serve")
    .description("run the service in the foreground")
    .option("--config <file>", "the resources (default: one ideal simulator, `local`)")
    .option("--state <dir>", "where leases, tasks and results are kept (default: under QRMI_HOME)")
    .option("--listen <endpoint>", "ipc://PATH or tcp://HOST:PORT, open to all users; repeatable", parse.repeated)
    .option("--slurm", "give leases to the jobs of the cluster that SLURM_CONF or the default path names")
    .option("--http <[host:]port>", "serve metrics, health and a status page; a bare port is on 127.0.0.1", httpAddress)
    .option("--http-names", "show users, accounts and jobs on the status page, which has no log-in")
    .addOption(new Option("--embedded", "exit when idle").hideHelp())
    .action(async (options) => (await import("../commands/serve.js")).serve(options));
}

/** An empty host is refused: other programs take it for all addresses, and a slip must not open the port to all. */
function httpAddress(text: string): HttpAddress {
  const [, name, ipv6, port] = /^(?:(?:([\w.-]+)|\[([\da-f:.]+)\]):)?(\d{1,5})$/i.exec(text) ?? [];
  if (Number(port) <= 65_535) return { host: name ?? ipv6 ?? "127.0.0.1", port: Number(port) };
  throw new InvalidArgumentError(
    "It must be a port from 0 to 65535, or HOST:PORT, such as 9830, 0.0.0.0:9830 or [::1]:9830.",
  );
}
