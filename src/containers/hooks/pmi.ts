/** Lets MPI inside the container find the launcher outside. PMI-2's descriptor is inherited like any other. */
import { existsSync } from "node:fs";
import type { Environment } from "../../host/settings.js";
import { bindMount, type Changes, type Mount } from "../start/request.js";

export function pmiVariables(env: Environment): Changes {
  // The image's PMIx may be of another release than Slurm's, and would choose other modules.
  const modules = { ptl: env.PMIX_PTL_MODULE, psec: env.PMIX_SECURITY_MODE, gds: env.PMIX_GDS_MODULE };
  return Object.fromEntries([
    ...Object.entries(modules).flatMap(([name, value]) => (value ? [[`PMIX_MCA_${name}`, value]] : [])),
    ...Object.entries(env).filter(([name]) => /^(SLURM|PMI|PMIX)_/.test(name)),
  ]);
}

export function pmiMounts(env: Environment): Mount[] {
  if (!env.PMIX_SERVER_TMPDIR) return [];
  const step = `${env.SLURM_JOB_ID}.${env.SLURM_STEP_ID}`;
  // Slurm added the user's id to this name in 23.02.
  const ofSlurm = [step, `${env.SLURM_JOB_UID}_${step}`].map(
    (name) => `${env.PMIX_SYSTEM_TMPDIR || "/tmp"}/spmix_appdir_${name}`,
  );
  const folders = [env.PMIX_SERVER_TMPDIR, ...ofSlurm].filter((path) => existsSync(path));
  return folders.map((path) => bindMount(path, path, ["nosuid", "nodev"], "PMIx"));
}
