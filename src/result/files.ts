/** The files of an output folder, wherever that is. */
import { causeOf, QrmiError } from "../core/errors.js";
import type { TaskInfo } from "../protocol/replies.js";
import { type Summary, summarize } from "./decode.js";
import { inPieces } from "./json.js";

/** The version of the folder as a whole. It is kept in task.json. */
export const FORMAT_VERSION = 1;

const SUMMARY_FILES = { sampler: "counts.json", estimator: "values.json" } as const;
export const FILES = ["task.json", "result.json", ...Object.values(SUMMARY_FILES)];

/** A function gives it in pieces, as the counts of a large result fit no string. */
export type Content = Buffer | string | (() => Iterable<Buffer>);

export interface Output {
  /** As the user gave it. */
  readonly name: string;
  /** Proves that it can be written, before there is a result to lose. Throws the cause. */
  probe(): Promise<void>;
  /** The task whose files it has, where that is cheap to know. */
  holds?(): Promise<Partial<TaskInfo> | undefined>;
  /**
   * Removes `stale` in order, and any plot but that of `task`. Then it puts `files` in place in order, each whole or
   * not at all. Throws the cause.
   */
  replace(stale: readonly string[], files: ReadonlyMap<string, Content>, task?: string): Promise<void>;
}

export async function prepareOutput(output: Output): Promise<void> {
  await output.probe().catch((error: unknown) => {
    throw failure(error, `cannot write to the output folder ${output.name}`, "");
  });
}

/** For a rank, which may lag behind the others: the same output, unless a later task of its job has been put there. */
export async function unlessOvertaken(
  output: Output,
  task: TaskInfo,
  onOvertaken: (id: string) => void,
): Promise<Output> {
  const { id, job, submitted_at = "" } = (await output.holds?.()) ?? {};
  if (!id || task.job === null || job !== task.job || submitted_at <= task.submitted_at) return output;
  onOvertaken(id);
  return { name: `the service: \`qrun result ${task.id} FOLDER\``, probe: async () => {}, replace: async () => {} };
}

/**
 * Replaces the folder's files with a task's. task.json goes first and comes back last, so a folder that has one never
 * mixes two tasks. There is no summary of an executor's result that only IBM's client can make sense of.
 */
export async function writeOutput(output: Output, task: TaskInfo, result: Buffer): Promise<Summary | undefined> {
  const files = new Map<string, Content>([["result.json", result]]);
  let summary: Summary | undefined;
  let unreadable: unknown;
  try {
    summary = summarize(result, task.program);
    if (summary) files.set(SUMMARY_FILES[summary.program], inLines(summary.pubs));
  } catch (error) {
    // The result has been paid for, so it is saved even if we cannot read it.
    unreadable = error;
  }
  files.set("task.json", `${JSON.stringify({ format_version: FORMAT_VERSION, ...task }, null, 2)}\n`);

  const stale = FILES.filter((name) => name === "task.json" || !files.has(name));
  await output.replace(stale, files, task.id).catch((error: unknown) => {
    const advice = ` The service has the result: \`qrun result ${task.id} FOLDER\`.`;
    throw failure(error, `cannot write to ${output.name}`, advice);
  });
  if (unreadable) throw unreadable;
  return summary;
}

function inLines(pubs: readonly unknown[]): Content {
  const values = pubs.flatMap((pub, index) => [index > 0 ? ",\n  " : "  ", { json: pub }]);
  return () => inPieces(["[\n", ...values, "\n]\n"]);
}

function failure(error: unknown, what: string, advice: string): QrmiError {
  return new QrmiError("output_failed", `${what}: ${causeOf(error).replace(/\.$/, "")}.${advice}`);
}
