/** enroot.conf, and the folders of drop-in files beside it. */
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { causeOf, QrmiError } from "../core/errors.js";
import { readText } from "../host/files.js";
import type { Environment } from "../host/settings.js";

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
    const names = readdirSync(folder).filter((name) => name.endsWith(suffix) && !name.startsWith("."));
    return names.sort().map((name) => join(folder, name));
  } catch (error) {
    throw new QrmiError("invalid_config", `cannot list ${folder}: ${causeOf(error)}.`);
  }
}

/** `env`, with what the files set and it does not. The first value stays. */
export function withConfFiles(env: Environment): Environment {
  const main = join(env.ENROOT_SYSCONF_PATH || "/etc/enroot", "enroot.conf");
  const merged = { ...env };
  for (const file of [main, ...dropIns(`${main}.d`, ".conf")].filter((path) => existsSync(path))) {
    for (const [index, line] of readText(file).split("\n").entries()) {
      if (/^\s*(#|$)/.test(line)) continue;
      const place = `${file}:${index + 1}`;
      const [, name, value = ""] = /^\s*(?:export\s+)?([A-Za-z_]\w*)(?:\s*=\s*|\s+|$)(.*?)\s*$/.exec(line) ?? [];
      if (!name) throw new QrmiError("invalid_config", `${place}: write a setting as KEY VALUE or KEY=VALUE.`);
      if (SETTABLE.test(name) && !merged[name]) merged[name] = expand(value, merged, place);
    }
  }
  return merged;
}

export function expand(value: string, env: Environment, place: string): string {
  const simple = /\$\{(\w+)(?::-([\w/.-]*))?\}|\$([A-Za-z_]\w*)|\$\((id -[ug])\)/g;
  // Bash has variables of its own, such as UID.
  const needsShell = /[$`"'\\~#]/.test(value.replace(simple, "")) || /\$\{?(E?UID|HOSTNAME|RANDOM|PPID)\b/.test(value);
  if (needsShell) return expandInShell(value, env, place);
  return value.replace(simple, (_, braced?: string, fallback?: string, bare?: string, command?: string) =>
    command ? String(KNOWN_COMMANDS[command]?.()) : env[braced ?? bare ?? ""] || (fallback ?? ""),
  );
}

function expandInShell(value: string, env: Environment, place: string): string {
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const script = `set -f; set -- ${value}\nprintf %s "$*"`;
  const ran = spawnSync("bash", ["--norc", "-c", script], { env, encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] });
  if (ran.status === 0) return ran.stdout;
  const cause = ran.error ? `bash is needed for that (${causeOf(ran.error)})` : ran.stderr.trim().split("\n")[0];
  throw new QrmiError("invalid_config", `${place}: cannot expand ${value}: ${cause}.`);
}
