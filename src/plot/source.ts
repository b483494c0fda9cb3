/** The results that a picture is of. */
import { invalid, QrmiError } from "../core/errors.js";
import { isObject, parseJson } from "../core/json.js";
import { PROGRAMS } from "../core/task.js";
import { decodeText } from "../core/text.js";
import type { TaskInfo } from "../protocol/replies.js";
import { type Summary, summarize } from "../result/decode.js";
import { FORMAT_VERSION } from "../result/files.js";

export interface Result {
  readonly task: TaskInfo;
  readonly summary: Summary;
  /** Its payload's, in a sweep. */
  readonly name?: string;
}

export interface Source {
  readonly results: readonly Result[];
  readonly isSweep: boolean;
  /** On results that are left out. */
  readonly notes: readonly string[];
}

export type Read = (path: string) => Promise<Buffer>;

/** An output folder, on a file system or in S3. */
export async function readResult(folder: string, read: Read): Promise<Result> {
  const [taskFile, resultFile] = ["task.json", "result.json"].map((name) => folder.replace(/\/*$/, `/${name}`)) as [
    string,
    string,
  ];
  const record = await read(taskFile).catch((error: unknown) => {
    if (!(error instanceof QrmiError)) throw error;
    throw invalid(
      `${error.message} Name the folder that \`qrun sample\`, \`estimate\`, \`result\` or \`sweep\` wrote.`,
    );
  });
  const task = parseTask(record, taskFile);
  const bytes = await read(resultFile);
  // A writer removes task.json first, so an unchanged one vouches for what was read meanwhile.
  if (!record.equals(await read(taskFile))) throw invalid(`${folder} has just been given another result. Try again.`);

  let summary: Summary | undefined;
  try {
    summary = summarize(bytes, task.program);
  } catch (error) {
    if (!(error instanceof QrmiError)) throw error;
    throw invalid(`${resultFile}: ${error.message} \`qrun result ${task.id} ${folder}\` writes it again.`);
  }
  if (summary) return { task, summary };
  throw invalid(`the ${task.program} result in ${folder} has neither counts nor values, so there is nothing to draw.`);
}

function parseTask(bytes: Buffer, file: string): TaskInfo {
  const task = parseJson(decodeText(bytes, file), file);
  if (isObject(task) && Number(task.format_version) > FORMAT_VERSION)
    throw new QrmiError("unsupported_version", `${file} was written by a newer QRMI. Upgrade this one.`);
  // Without `simulated`, a simulator's result would pass for a QPU's.
  const isWhole =
    isObject(task) &&
    typeof task.id === "string" &&
    typeof task.resource === "string" &&
    typeof task.simulated === "boolean" &&
    PROGRAMS.some((program) => program === task.program);
  if (isWhole) return task as unknown as TaskInfo;
  throw invalid(`${file} is not a task's record: it needs id, resource, simulated and program.`);
}
