/** A `--conf` script: bash, which may define environ(), mounts(), hooks() and rc(), and carry #ENROOT_X=y lines. */
import { resolve } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { readInput, readText } from "../../host/files.js";
import type { Environment } from "../../host/settings.js";
import { expand } from "../conf-files.js";
import { readSettings, type Settings } from "../settings.js";

/** Each part goes to descriptor 3, so that what the script prints by itself reaches the user. */
const EVALUATE = `
set -e
. "$0" 3>&-
for part in environ mounts; do
  if declare -F "$part" > /dev/null; then "$part" >&3; fi
  printf '\\0' >&3
done
{ declare -f rc || :; printf '\\0'; declare -F hooks || :; } >&3`;

export interface ConfScript {
  readonly path: string;
  readonly environ: string;
  readonly mounts: string;
  /** A script that calls its rc(). */
  readonly rc: string | undefined;
  readonly hasHooks: boolean;
}

/** The script's own lines beat variables and enroot.conf. */
export function settingsWithConf(conf: string, env: Environment = process.env): Settings {
  const merged = { ...env };
  for (const [index, line] of readText(conf).split("\n").entries()) {
    const [, name, value = ""] = /^#\s*(ENROOT_\w+)\s*=\s*(.*?)\s*$/.exec(line) ?? [];
    if (name) merged[name] = expand(value, merged, `${conf}:${index + 1}`);
  }
  return readSettings(merged);
}

export function checkLineEnds(script: string): void {
  const bytes = readInput(script);
  if (/^[^\n]*\r\n|^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/.test(bytes.toString("latin1")))
    throw new QrmiError(
      "invalid_input",
      `${script} was saved for Windows, which a shell cannot read. Run dos2unix on it.`,
    );
}

export function evaluateConf(conf: string, command: readonly string[], env: Environment): ConfScript {
  checkLineEnds(conf);
  const path = resolve(conf);
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const { status, signal, error, output } = spawnSync("bash", ["--norc", "-c", EVALUATE, path, ...command], {
    env,
    encoding: "utf8",
    stdio: ["ignore", "inherit", "inherit", "pipe"],
  });
  if (error) throw new QrmiError("invalid_input", `cannot run ${conf}, which needs bash: ${causeOf(error)}.`);
  const [environ = "", mounts = "", rc, hooks] = output[3]?.split("\0") ?? [];
  if (status !== 0 || hooks === undefined)
    throw new QrmiError("invalid_input", `${conf} ended with ${signal ?? `status ${status}`} while it was being read.`);
  return { path, environ, mounts, rc: rc ? `${rc}rc "$@"` : undefined, hasHooks: hooks !== "" };
}
