/** NVIDIA's enroot as a peer, where it is on the PATH. */
import { join } from "node:path";
import { isExecutable } from "../../src/host/programs.js";
import type { Rig } from "../containers/rig.js";

/** It reads the site's folder that it was installed with, as its stock hooks and mounts are files there. */
export const ENROOT_ENV = { ENROOT_SYSCONF_PATH: undefined };

/** Tries a small job first, since an ordinary user's import, for one, needs programs with capabilities. */
export async function enrootWorks(rig: Rig, trial: string, env: NodeJS.ProcessEnv = {}) {
  if (!process.env.PATH?.split(":").some((folder) => isExecutable(join(folder, "enroot")))) {
    console.log("enroot is not on the PATH, so its rows are left out.");
    return false;
  }
  const { code, stderr } = await rig.user.sh(trial, { ...ENROOT_ENV, ...env });
  if (code !== 0) console.log(`enroot fails here, so its rows are left out: ${stderr.trim().split("\n").at(-1)}`);
  return code === 0;
}
