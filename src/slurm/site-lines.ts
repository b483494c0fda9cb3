/** What a site adds to Slurm's files. */
import { existsSync, realpathSync } from "node:fs";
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

/** `make install` puts these elsewhere, and leaves links. */
function installed(...names: string[]): string {
  const path = join(PACKAGE_ROOT, "spank", ...names);
  return existsSync(path) ? realpathSync(path) : path;
}

export const PLUGIN = installed("build", "spank_qrmi.so");

export function siteLines(definitions: readonly ResourceDefinition[], endpoint: string): SiteLines {
  const licenses = definitions.map((each) => formatLicenses(licensesFor(each))).join(",");
  return {
    slurm_conf: [`Licenses=${licenses}`, "JobSubmitPlugins=lua", "SchedulerParameters=bf_licenses"],
    gres_types: "GresTypes=qpu",
    node_gres: `Gres=${definitions.map(({ name }) => `qpu:${name}:no_consume:64`).join(",")}`,
    plugstack_conf: [`required ${PLUGIN} endpoint=${endpoint}`],
    job_submit: installed("job_submit.lua"),
  };
}
