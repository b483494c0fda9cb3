/** Environment files, as enroot reads them. */
import { QrmiError } from "../../core/errors.js";
import { isInCurlyQuotes } from "../../core/pasted.js";
import { readText } from "../../host/files.js";
import type { Environment } from "../../host/settings.js";
import type { Changes, PathEntry, Variables } from "./request.js";

/** A variable may be called "constructor". */
export const valueIn = (env: Environment, name: string): string | undefined =>
  Object.hasOwn(env, name) ? env[name] : undefined;

/** `${NAME}` takes its value from `from`, or becomes nothing. */
export function substitute(text: string, from: Environment): string {
  return text.replace(/\$\{([A-Za-z_]\w*)\}/g, (_, name: string) => valueIn(from, name) ?? "");
}

export function splitVariable(entry: string): [string, string] {
  const at = entry.indexOf("=");
  return at < 0 ? [entry, ""] : [entry.slice(0, at), entry.slice(at + 1)];
}

/** Other lines than NAME=VALUE are passed over, as /etc/environment is often written for PAM. */
export function parseVariables(text: string, substitutions?: Environment): Variables {
  const pairs = text.split(/\r?\n/).flatMap((line) => {
    const [, name, written = ""] = /^\s*(?:export\s+)?([A-Za-z_]\w*)=(.*)$/s.exec(line) ?? [];
    if (!name || name.startsWith("ENROOT_")) return [];
    const value = /^(["'])(.*)\1\s*$/s.exec(written)?.[2] ?? written;
    return [[name, substitutions ? substitute(value, substitutions) : value]];
  });
  return Object.fromEntries(pairs);
}

/** One of environ.d, which a person typed: spaces at a line's end count only within quotes. */
export function readVariables(path: string, substitutions: Environment): Variables {
  const lines = readText(path)
    .split("\n")
    .map((line) => line.trimEnd());
  const curly = lines.findIndex((line) => isInCurlyQuotes(/^\s*(?:export\s+)?\w+=(.*)/s.exec(line)?.[1] ?? ""));
  if (curly < 0) return parseVariables(lines.join("\n"), substitutions);
  throw new QrmiError("invalid_config", `${path}:${curly + 1}: this value is in curly quotes. Put it in plain ones.`);
}

/** The last one wins. */
export function layered(...layers: (Changes | undefined)[]): Variables {
  const all: Changes = Object.assign({}, ...layers);
  return Object.fromEntries(
    Object.entries(all).filter((pair): pair is [string, string] => typeof pair[1] === "string"),
  );
}

export function withPaths(variables: Variables, entries: readonly PathEntry[] = []): Variables {
  const all = { ...variables };
  for (const { name, folder, at } of entries) {
    const others = all[name] ? all[name].split(":").filter((each) => each !== folder) : [];
    all[name] = (at === "front" ? [folder, ...others] : [...others, folder]).join(":");
  }
  return all;
}

export const asEntries = (variables: Variables): string[] =>
  Object.entries(variables).map(([name, value]) => `${name}=${value}`);

/** `--env NAME=VALUE`, taken as it stands, or `--env NAME` for the caller's own, if it has one. */
export function parseEnvOptions(entries: readonly string[] = [], env: Environment): Variables {
  const pairs = entries.flatMap((entry) => {
    const [name, value] = splitVariable(entry);
    if (!/^\S+$/.test(name))
      throw new QrmiError("invalid_input", `--env ${entry}: write NAME=VALUE, or NAME to pass yours on.`);
    return entry.includes("=") ? [[name, value]] : valueIn(env, name) === undefined ? [] : [[name, env[name]]];
  });
  return Object.fromEntries(pairs);
}
