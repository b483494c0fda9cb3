/** enroot.conf, and the folders of drop-in files beside it. */
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { isInCurlyQuotes, pastedAdvice } from "../core/pasted.js";
import { PROSE } from "../core/text.js";
import { readText } from "../host/files.js";
import type { Environment } from "../host/settings.js";
import { valueIn } from "./start/variables.js";

const SETTABLE = /^(ENROOT_\w+|SSL_CERT_(DIR|FILE)|(https?|all|no)_proxy|NVIDIA_\w+|MELLANOX_\w+)$/;

/** What sites write most, answered without a shell, which would slow every start. */
const KNOWN_COMMANDS: Record<string, () => number | undefined> = {
  "id -u": () => process.geteuid?.(),
  "id -g": () => process.getegid?.(),
};

/** The files of a drop-in folder, by name. */
export function dropIns(folder: string, suffix: string): string[] {
  if (!existsSync(folder)) return [];
  try {
    const names = readdirSync(folder).filter((name) => name.toLowerCase().endsWith(suffix) && !name.startsWith("."));
    return names.sort().map((name) => join(folder, name));
  } catch (error) {
    throw new QrmiError("invalid_config", `cannot list ${folder}: ${causeOf(error)}.`);
  }
}

export interface Configured {
  readonly env: Environment;
  /** FILE:LINE, for each variable that a file set. */
  readonly places: Readonly<Record<string, string>>;
}

/** `given`, with what the files set and it does not. The first value stays. */
export function withConfFiles(given: Configured): Configured {
  const main = join(given.env.ENROOT_SYSCONF_PATH || "/etc/enroot", "enroot.conf");
  const [env, places] = [{ ...given.env }, { ...given.places }];
  for (const file of [main, ...dropIns(`${main}.d`, ".conf")].filter((path) => existsSync(path))) {
    for (const [index, line] of readText(file, PROSE.words).split("\n").entries()) {
      if (/^\s*(#|$)/.test(line)) continue;
      const place = `${file}:${index + 1}`;
      const [, written, value = ""] = /^(?:export\s+)?([A-Za-z_]\w*)(?:\s*=\s*|\s+|$)(.*)$/s.exec(line.trim()) ?? [];
      if (!written)
        throw new QrmiError(
          "invalid_config",
          `${place}: write a setting as KEY VALUE or KEY=VALUE.${pastedAdvice(line)}`,
        );
      const name = [written.toUpperCase(), written.toLowerCase()].find((each) => SETTABLE.test(each)) ?? written;
      const expanded = SETTABLE.test(name) && !env[name] ? expand(value, env, place) : undefined;
      if (expanded !== undefined) [env[name], places[name]] = [expanded, place];
    }
  }
  return { env, places };
}

/**
 * Undefined if it names a variable that is not set. The line then counts for nothing, as in enroot: outside a job,
 * /scratch/$SLURM_JOB_ID must not become /scratch.
 */
export function expand(value: string, env: Environment, place: string): string | undefined {
  if (isInCurlyQuotes(value.replace(/\s#.*/s, "").trimEnd())) {
    throw new QrmiError("invalid_config", `${place}: this value is in curly quotes. Replace them with plain ones.`);
  }
  const simple = /\$\{(\w+)(?::-([\w/.-]*))?\}|\$([A-Za-z_]\w*)|\$\((id -[ug])\)/g;
  // Bash has variables of its own, such as UID.
  const needsShell =
    /[$`"'\\~#]|;(\s|$)/.test(value.replace(simple, "")) || /\$\{?(E?UID|HOSTNAME|RANDOM|PPID)\b/.test(value);
  if (needsShell) return expandInShell(value, env, place);
  let isUnset = false;
  const expanded = value.replace(simple, (_, braced?: string, fallback?: string, bare?: string, command?: string) => {
    const found = command ? String(KNOWN_COMMANDS[command]?.()) : valueIn(env, braced ?? bare ?? "");
    isUnset ||= found === undefined && fallback === undefined;
    return found || (fallback ?? "");
  });
  return isUnset ? undefined : expanded;
}

export const whyNoBash = (error: unknown): string =>
  `it needs bash, which ${codeOf(error) === "ENOENT" ? "is not on the PATH" : `does not start (${causeOf(error)})`}`;

function expandInShell(value: string, env: Environment, place: string): string | undefined {
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const script = `set -fu; set -- ${value}\nprintf %s "$*"`;
  const { status, error, stdout, stderr } = spawnSync("bash", ["--norc", "-c", script], {
    // A failure within $(…) shows only in what bash says, so that must be in English.
    env: { ...env, LC_ALL: "C" },
    encoding: "utf8",
    stdio: ["ignore", "pipe", "pipe"],
  });
  const refuse = (cause: string): never => {
    throw new QrmiError("invalid_config", `${place}: cannot expand ${value}: ${cause}.`);
  };
  if (error) refuse(whyNoBash(error));
  if (/: unbound variable$/m.test(stderr)) return undefined;
  const complaint = /^bash: (?:-c: )?line \d+: (?!warning: )(.+)/m.exec(stderr)?.[1];
  if (status !== 0 || complaint) refuse(complaint ?? (stderr.trim().split("\n")[0] || `bash ended with ${status}`));
  return stdout;
}
