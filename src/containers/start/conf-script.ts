/** A `--conf` script: bash, which may define environ(), mounts(), hooks() and rc(), and carry #ENROOT_X=y lines. */
import { existsSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { wideForm } from "../../core/file-forms.js";
import { decodeWithDoubts, doubtIn, hasDoubts } from "../../core/text.js";
import { readInput } from "../../host/files.js";
import type { Environment } from "../../host/settings.js";
import { expand, whyNoBash } from "../conf-files.js";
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

/** With no "=", the value is one word: a longer line is a comment that begins with a setting's name. */
const DIRECTIVE = /^#\s*(ENROOT_\w+)(?:\s*=\s*|\s+(?=\S+$))(.*)$/;

export interface ConfScript {
  readonly path: string;
  readonly environ: string;
  readonly mounts: string;
  /** A script that calls its rc(). */
  readonly rc: string | undefined;
  readonly hasHooks: boolean;
}

/** The script's own lines beat variables and enroot.conf. */
export function settingsWithConf(conf: string, given: Environment = process.env): Settings {
  checkScript(conf);
  const env = { ...given };
  const places: Record<string, string> = {};
  // The rest is for bash, which takes any bytes.
  const text = decodeWithDoubts(readInput(conf), conf);
  for (const [index, line] of text.split("\n").entries()) {
    const [, name, value = ""] = DIRECTIVE.exec(line.trimEnd()) ?? [];
    if (!name) continue;
    if (hasDoubts(value)) throw doubtIn(text, conf, line);
    const place = `${conf}:${index + 1}`;
    const expanded = expand(value, env, place);
    if (expanded !== undefined) [env[name], places[name]] = [expanded, place];
  }
  return readSettings(env, places);
}

export function checkLineEnds(script: string): void {
  const bytes = readInput(script);
  const text = bytes.toString("latin1");
  if (wideForm(bytes) || /\r\n|^\xef\xbb\xbf/.test(text))
    throw new QrmiError(
      "invalid_input",
      `${script} was saved for Windows, which a shell cannot read. Run dos2unix on it.`,
    );
  if (/^[^\n]*\r/.test(text))
    throw new QrmiError(
      "invalid_input",
      `${script} ends its lines with CR, which a shell cannot read. Run mac2unix on it.`,
    );
}

function checkScript(conf: string): void {
  if (existsSync(conf) && statSync(conf).isFIFO())
    throw new QrmiError(
      "invalid_input",
      `${conf} is a pipe, but a --conf script is read more than once. Save it to a file.`,
    );
  checkLineEnds(conf);
}

export function evaluateConf(conf: string, command: readonly string[], env: Environment): ConfScript {
  checkScript(conf);
  const path = resolve(conf);
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const { status, signal, error, output } = spawnSync("bash", ["--norc", "-c", EVALUATE, path, ...command], {
    env,
    encoding: "utf8",
    stdio: ["ignore", "inherit", "inherit", "pipe"],
  });
  if (error) throw new QrmiError("invalid_input", `cannot run ${conf}: ${whyNoBash(error)}.`);
  const [environ = "", mounts = "", rc, hooks] = output[3]?.split("\0") ?? [];
  if (status !== 0 || hooks === undefined)
    throw new QrmiError("invalid_input", `${conf} ended with ${signal ?? `status ${status}`} while it was being read.`);
  return { path, environ, mounts, rc: rc ? `${rc}rc "$@"` : undefined, hasHooks: hooks !== "" };
}
