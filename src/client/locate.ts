import { existsSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../core/errors.js";
import { readText } from "../host/files.js";
import { type Environment, siteFolder } from "../host/settings.js";
import { checkServiceEndpoint } from "../protocol/address.js";

/** Any of these marks a job that was given QPUs. bindings/python/src/qrmi/_locate.py has the same list. */
const JOB_VARIABLES = ["QRMI_LEASE", "SLURM_QPU_NAMES", "QRMI_JOB_QPU_RESOURCES", "SLURM_JOB_QPU_RESOURCES"];

/**
 * The service that the user or the site has named, or undefined if the embedded one is to be used.
 * Where there is any sign of real QPUs it throws instead: simulated data must not pass for theirs.
 */
export function configuredEndpoint(env: Environment): string | undefined {
  if (env.QRMI_ENDPOINT) return checkServiceEndpoint(env.QRMI_ENDPOINT, "QRMI_ENDPOINT");
  // A container cannot see the site's files, so it is told what they came to.
  if (env.QRMI_NO_SERVICE) throw new QrmiError("service_unavailable", env.QRMI_NO_SERVICE);

  const site = siteFolder(env);
  const file = join(site, "endpoint");
  if (existsSync(file)) return checkServiceEndpoint(endpointIn(file), file);

  const variable = JOB_VARIABLES.find((name) => env[name]);
  const config = join(site, "qpu.conf");
  if (!variable && !existsSync(config)) return undefined;
  const sign = variable ? `this job has QPUs (${variable} is set)` : `this site has QPUs (${config})`;
  throw new QrmiError(
    "service_unavailable",
    `${sign}, but nothing names their service, and a simulator will not stand in. Set QRMI_ENDPOINT, or put the endpoint in ${file}.`,
  );
}

function endpointIn(file: string): string {
  const lines = readText(file)
    .split("\n")
    .map((line) => line.trim());
  const [only, other] = lines.filter((line) => line !== "" && !line.startsWith("#"));
  if (only && !other) return only;
  throw new QrmiError("invalid_config", `${file} must hold one line, with the service's endpoint.`);
}
