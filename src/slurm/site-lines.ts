/** What a site adds to Slurm's files. */
import { join } from "node:path";
import type { ResourceDefinition } from "../core/resource.js";
import { PACKAGE_ROOT } from "../host/package.js";
import { formatLicenses, licensesFor } from "./licenses.js";

export interface SiteLines {
  readonly slurm_conf: readonly string[];
  /** For a site that wants --gres=qpu too: a line for slurm.conf, and what goes on its nodes' lines. */
  readonly gres_types: string;
  readonly node_gres: string;
  readonly plugstack_conf: readonly string[];
  /** The file to copy beside slurm.conf. */
  readonly job_submit: string;
}

export const PLUGIN = join(PACKAGE_ROOT, "spank", "build", "spank_qrmi.so");

export function siteLines(definitions: readonly ResourceDefinition[], endpoint: string): SiteLines {
  const licenses = definitions.map((each) => formatLicenses(licensesFor(each))).join(",");
  return {
    slurm_conf: [`Licenses=${licenses}`, "JobSubmitPlugins=lua", "SchedulerParameters=bf_licenses"],
    gres_types: "GresTypes=qpu",
    node_gres: `Gres=${definitions.map(({ name }) => `qpu:${name}:no_consume:64`).join(",")}`,
    plugstack_conf: [`required ${PLUGIN} endpoint=${endpoint}`],
    job_submit: join(PACKAGE_ROOT, "spank", "job_submit.lua"),
  };
}
