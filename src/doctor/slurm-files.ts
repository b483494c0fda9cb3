/** Finds Slurm, and our line in its plugstack.conf. */
import { existsSync, readdirSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { readText } from "../host/files.js";
import { findProgram } from "../host/programs.js";
import type { Environment } from "../host/settings.js";
import { confFile } from "../slurm/conf.js";

/** A Slurm that was built with a prefix of its own has its file below that. */
export function findSlurmConf(env: Environment): string | undefined {
  const scontrol = findProgram("scontrol", env);
  const own = scontrol && resolve(scontrol, "../../etc/slurm.conf");
  return confFile(env) ?? (own && existsSync(own) ? own : undefined);
}

export interface PluginLine {
  /** FILE:LINE. */
  readonly place: string;
  readonly path: string;
  /** Of its arguments only this is kept, as others may hold keys. */
  readonly endpoint: string | undefined;
}

export function pluginLines(file: string, depth = 0): PluginLine[] {
  if (!existsSync(file) || depth > 8) return [];
  return readText(file)
    .split("\n")
    .flatMap((line, at) => {
      const [verb = "", path = "", ...args] = line.replace(/#.*/, "").trim().split(/\s+/);
      if (/^include$/i.test(verb))
        return matching(resolve(dirname(file), path)).flatMap((each) => pluginLines(each, depth + 1));
      if (!/qrmi/.test(basename(path))) return [];
      const value = (key: string): string | undefined =>
        args.findLast((each) => each.startsWith(key))?.slice(key.length);
      return { place: `${file}:${at + 1}`, path, endpoint: value("endpoint=") ?? value("--env:QRMI_ENDPOINT=") };
    });
}

/** With * and ? in its last part. */
function matching(pattern: string): string[] {
  const folder = dirname(pattern);
  if (!/[*?]/.test(pattern) || !existsSync(folder)) return [pattern];
  const source = basename(pattern).replace(/\W/g, (mark) => ({ "*": ".*", "?": "." })[mark] ?? `\\${mark}`);
  const names = readdirSync(folder).filter((name) => !name.startsWith(".") && new RegExp(`^${source}$`).test(name));
  return names.sort().map((name) => join(folder, name));
}
