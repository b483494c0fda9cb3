import type { Finished } from "../src/client/client.js";
import { QrmiError } from "../src/core/errors.js";
import { inFile } from "../src/payload/read.js";
import { toJson, writeFolder } from "../src/result/folder.js";
import { duration, type JsonOption, notice, print } from "./terminal/print.js";
import { renderSummary } from "./terminal/summary.js";

/** Saves and shows a task that has ended, or throws its failure. `payloadPath` is the file as the user named it. */
export async function deliver(
  finished: Finished,
  out: string,
  { json }: JsonOption,
  payloadPath?: string,
): Promise<void> {
  const { task, result } = finished;
  if (!result) {
    const { code, message } = task.error ?? { code: "internal", message: "the service sent no result." };
    const error = new QrmiError(code, message);
    if (code === "invalid_input" && task.source) throw inFile(error, payloadPath ?? task.source.name, task.source.form);
    throw new QrmiError(code, `task ${task.id} on ${task.resource}: ${message}`);
  }

  const summary = await writeFolder(out, task, result);
  summary.pubs.forEach((pub, index) => {
    if (pub instanceof Map && pub.size === 0) notice(`pub ${index} has no classical register, and so no counts.`);
  });
  if (json) {
    process.stdout.write(
      `${toJson({ ...task, [summary.program === "sampler" ? "counts" : "values"]: summary.pubs })}\n`,
    );
    return;
  }
  const where = `${task.resource}${task.simulated ? " (simulated)" : ""}`;
  print(`${renderSummary(summary, process.stdout.columns || 80)}\n`);
  print(`Task ${task.id} ran on ${where} in ${duration(task.running_seconds ?? 0)}. Results are in ${out}`);
}
