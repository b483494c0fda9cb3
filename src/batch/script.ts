/** Renders bash scripts. A user's text enters one only through `word` or a directive, and so stays text. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../core/errors.js";
import { quote } from "../core/text.js";
import { PACKAGE_ROOT } from "../host/package.js";

/** Options of sbatch by name. `true` is one that has no value. */
export type Directives = readonly (readonly [name: string, value: string | number | boolean | null | undefined])[];

export type Settings = Readonly<Record<string, string | number | null | undefined | readonly string[]>>;

export interface Script {
  /** A comment for its head. */
  readonly about: string;
  readonly directives?: Directives;
  /** The run folder, in which the script works. */
  readonly folder: string;
  /** For a job: the file of that folder to which its output is added. %A and %a are as for sbatch. */
  readonly log?: string;
  /** Each becomes the variable qrmi_NAME. */
  readonly settings?: Settings;
  /** Bash of ours. */
  readonly code?: readonly string[];
  /** Files of scripts/, which follow common.sh. */
  readonly parts?: readonly string[];
}

/** As one word for bash. No line of it can pass for a directive, and sbatch finds no DOS line break in it. */
export function word(text: string): string {
  if (/^[\w@%+:,./-]+$/.test(text)) return text;
  if (!/\p{Cc}/u.test(text)) return quote(text);
  const escaped = (mark: string): string =>
    mark === "\n" ? "\\n" : [...Buffer.from(mark)].map((byte) => `\\x${byte.toString(16).padStart(2, "0")}`).join("");
  const lines = text.split(/(?<=\n)/);
  return lines.map((line) => `$'${line.replace(/[\p{Cc}'\\]/gu, escaped)}'`).join("\\\n");
}

export const words = (list: readonly string[]): string => list.map(word).join(" ");

export function renderScript(script: Script): string {
  const { about, directives = [], folder, log, settings = {}, code = [], parts = [] } = script;
  const output = log === undefined ? { directives: [], code: [] } : outputTo(folder, log);
  const assignments = Object.entries({ folder, ...settings }).map(
    ([name, value]) => `qrmi_${name}=${Array.isArray(value) ? `(${words(value)})` : word(String(value ?? ""))}`,
  );
  const head = ["#!/bin/bash", `# ${about}`, ...[...directives, ...output.directives].flatMap(directiveLine)];
  // SHELLOPTS can bring these in: the first would log secrets, and the second export them.
  const start = [
    "set +o xtrace +o allexport +o errexit +o nounset +o noclobber +o noglob",
    'cd -- "$qrmi_folder" || exit',
  ];
  const blocks = [head.join("\n"), [start[0], ...assignments, start[1], ...output.code].join("\n"), ...code];
  return `${[...blocks, ...["common", ...parts].map(part)].join("\n\n")}\n`;
}

/**
 * Slurm takes the whole path of a job's output for a pattern, and drops every backslash from it. In a folder that has
 * one the script opens its own log, which then lacks Slurm's remarks.
 */
function outputTo(folder: string, log: string): { directives: Directives; code: string[] } {
  const isPlain = !folder.includes("\\");
  const own = log.replace("%A", "$SLURM_ARRAY_JOB_ID''").replace("%a", "$SLURM_ARRAY_TASK_ID''");
  return {
    directives: [
      ["chdir", folder],
      ["output", isPlain ? `${folder.replaceAll("%", "%%")}/${log}` : "/dev/null"],
      ["open-mode", "append"],
    ],
    code: isPlain ? [] : [`exec >>${own} 2>&1`],
  };
}

/** For the eye: a script without the fixed bash at its end, which is most of it and the same for every user. */
export function withoutParts(script: string): string {
  const at = script.lastIndexOf(`\n\n${part("common")}\n`);
  if (at < 0) return script;
  return `${script.slice(0, at)}\n\n# … and ${script.slice(at + 2).split("\n").length - 1} lines of QRMI's own bash\n`;
}

function part(name: string): string {
  return readFileSync(join(PACKAGE_ROOT, "src", "batch", "scripts", `${name}.sh`), "utf8").trimEnd();
}

/** sbatch has quotes and backslashes of its own, and no way to continue a line. */
function directiveLine([name, value]: Directives[number]): string[] {
  if (value == null || value === false) return [];
  if (value === true) return [`#SBATCH --${name}`];
  const text = String(value);
  if (/\p{Cc}/u.test(text))
    throw new QrmiError("invalid_input", `Slurm cannot take a control character in --${name}=${JSON.stringify(text)}.`);
  return [`#SBATCH --${name}=${/^[\w@%+:,./=-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, "\\$&")}"`}`];
}
