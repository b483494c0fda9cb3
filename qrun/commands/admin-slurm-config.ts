import { existsSync } from "node:fs";
import { join } from "node:path";
import { BACKEND_TYPES } from "../../src/backends/types.js";
import { configuredEndpoint } from "../../src/client/locate.js";
import { readConfig, refuse } from "../../src/config/resources.js";
import { decodeConfig } from "../../src/config/saved.js";
import { readInput } from "../../src/host/files.js";
import { SET_UP } from "../../src/host/package.js";
import { siteFolder } from "../../src/host/settings.js";
import { checkServiceEndpoint } from "../../src/protocol/address.js";
import { PLUGIN, siteLines } from "../../src/slurm/site-lines.js";
import { type JsonOption, notice, print, printJson } from "../terminal/print.js";

interface Options extends JsonOption {
  readonly config?: string;
  readonly endpoint?: string;
}

export async function slurmConfig(given: string | undefined, options: Options): Promise<void> {
  const { env } = process;
  const file = given ?? options.config ?? join(siteFolder(env), "qpu.conf");
  const { definitions, problems } = readConfig(decodeConfig(readInput(file), file), file, BACKEND_TYPES);
  refuse(problems.filter(({ level }) => level === "error"));
  const isNamed = env.QRMI_ENDPOINT || existsSync(join(siteFolder(env), "endpoint"));
  const endpoint = options.endpoint
    ? checkServiceEndpoint(options.endpoint, "--endpoint")
    : isNamed && configuredEndpoint(env);
  if (!endpoint) notice("replace ENDPOINT with the one that `qrun serve` prints, or give it with --endpoint.");
  if (!existsSync(PLUGIN)) notice(`${PLUGIN} has not been built. Install Slurm's headers, and ${SET_UP}.`);

  const lines = siteLines(definitions, endpoint || "ENDPOINT");
  if (options.json) return printJson(lines);
  print(
    [
      "# slurm.conf. Where it has one of these keys already, add the values to that line.",
      ...lines.slurm_conf,
      "# With bf_licenses, jobs behind one that waits for a QPU start only by backfill: keep bf_interval short.",
      `# For --gres=qpu only: ${lines.gres_types}, and on the nodes' lines ${lines.node_gres}`,
      `# Copy ${lines.job_submit} into the folder of slurm.conf.`,
      "",
      "# plugstack.conf, on login and compute nodes",
      ...lines.plugstack_conf,
    ].join("\n"),
  );
}
