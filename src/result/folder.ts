import { randomBytes } from "node:crypto";
import { rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { makeFolder, syncFolder, writeDurably } from "../host/files.js";
import type { TaskInfo } from "../protocol/replies.js";
import { type Summary, summarize } from "./decode.js";

/** The version of the folder as a whole. It is kept in task.json. */
const FORMAT_VERSION = 1;

const SUMMARY_FILES = { sampler: "counts.json", estimator: "values.json" } as const;
const FILES = ["task.json", "result.json", ...Object.values(SUMMARY_FILES)];

/** Makes the folder and proves that it can be written, before there is a result to lose. */
export async function prepareFolder(folder: string): Promise<void> {
  const probe = draftPath(folder, "probe");
  try {
    makeFolder(folder);
    await writeFile(probe, "x").finally(() => rm(probe, { force: true }));
    for (const name of FILES) {
      if ((await stat(join(folder, name)).catch(() => undefined))?.isDirectory())
        throw new Error(`${name} is a folder`);
    }
  } catch (error) {
    const cause = codeOf(error) === "EEXIST" ? "it is a file" : causeOf(error);
    throw new QrmiError("output_failed", `cannot write to the output folder ${folder}: ${cause}.`);
  }
}

/**
 * Replaces the folder's files with a task's. Each appears whole or not at all, and task.json goes first and comes back
 * last, so a folder that has one never mixes two tasks.
 */
export async function writeFolder(folder: string, task: TaskInfo, result: Buffer): Promise<Summary> {
  const contents = new Map<string, Buffer | string>([["result.json", result]]);
  let summary: Summary | undefined;
  let unreadable: unknown;
  try {
    summary = summarize(result, task.program);
    contents.set(SUMMARY_FILES[task.program], `[\n${summary.pubs.map((pub) => `  ${toJson(pub)}`).join(",\n")}\n]\n`);
  } catch (error) {
    // The result has been paid for, so it is saved even if we cannot read it.
    unreadable = error;
  }
  contents.set("task.json", `${JSON.stringify({ format_version: FORMAT_VERSION, ...task }, null, 2)}\n`);

  const files = [...contents].map(([name, bytes]) => ({ name, bytes, draft: draftPath(folder, name) }));
  try {
    makeFolder(folder);
    for (const { draft, bytes } of files) await writeDurably(draft, bytes);
    for (const name of FILES)
      if (name === "task.json" || !contents.has(name)) await rm(join(folder, name), { force: true });
    for (const { draft, name } of files) await rename(draft, join(folder, name));
    // Some network file systems cannot sync a folder. The files are in place either way.
    await syncFolder(folder).catch(() => {});
  } catch (error) {
    await Promise.allSettled(files.map(({ draft }) => rm(draft, { force: true })));
    throw new QrmiError(
      "output_failed",
      `cannot write to ${folder}: ${causeOf(error)}. The service has the result: \`qrun result ${task.id} FOLDER\`.`,
    );
  }
  if (summary) return summary;
  throw unreadable;
}

function draftPath(folder: string, name: string): string {
  return join(folder, `.${name}.${randomBytes(6).toString("hex")}.tmp`);
}

/** JSON with Maps as objects. A plain object would put "10" before "00", as it orders keys that look like indices. */
export function toJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(toJson).join(", ")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return `{${entries.map(([key, inner]) => `${JSON.stringify(key)}: ${toJson(inner)}`).join(", ")}}`;
}
