import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { causeOf, QrmiError } from "../core/errors.js";
import { decodeWithDoubts, doubtIn, hasDoubts } from "../core/text.js";
import { readInput } from "../host/files.js";
import type { Environment } from "../host/settings.js";
import type { Cluster } from "./cluster.js";

const USUAL_PATHS = ["/etc/slurm/slurm.conf", "/usr/local/etc/slurm.conf", "/run/slurm/conf/slurm.conf"];

export const confFile = (env: Environment): string | undefined =>
  env.SLURM_CONF || USUAL_PATHS.find((path) => existsSync(path));

/**
 * The socket of the cluster's munge, or null for munge's default. It is read from slurm.conf where there is one, so
 * that users can be told apart while slurmctld is down.
 */
export async function findMungeSocket(env: Environment, cluster: Cluster): Promise<string | null> {
  const file = confFile(env);
  try {
    const info = file ? settingIn(file, "AuthInfo") : await cluster.setting("AuthInfo");
    return /(?:^|,)(?:socket=)?(\/[^,]+)/i.exec(info ?? "")?.[1] ?? null;
  } catch (error) {
    throw new QrmiError(
      "invalid_config",
      `--slurm finds no cluster: ${causeOf(error)} Set SLURM_CONF to its slurm.conf.`,
    );
  }
}

/** The value in slurm.conf or a file that it includes. The last one counts. */
export function settingIn(file: string, key: string, depth = 0): string | undefined {
  let found: string | undefined;
  const text = decodeWithDoubts(readInput(file), file);
  for (const line of text.replace(/#[^\n]*/g, "").split("\n")) {
    const included = /^\s*include\s+(\S+)/i.exec(line)?.[1];
    const path = included && resolve(dirname(file), included);
    const inner = path && depth < 8 && existsSync(path) ? settingIn(path, key, depth + 1) : undefined;
    found = inner ?? new RegExp(`(?:^|\\s)${key}\\s*=\\s*"?([^\\s"]+)`, "i").exec(line)?.[1] ?? found;
  }
  if (found && hasDoubts(found)) throw doubtIn(text, file, found);
  return found;
}
