import type { Finished } from "../src/client/client.js";
import { QrmiError } from "../src/core/errors.js";
import { hasForm } from "../src/core/forms/forms.js";
import { endsWithContainer } from "../src/launch/fleeting.js";
import { inFile } from "../src/payload/read.js";
import { type Output, writeOutput } from "../src/result/files.js";
import { inPieces } from "../src/result/json.js";
import { duration, type JsonOption, notice, print } from "./terminal/print.js";
import { renderSummary } from "./terminal/summary.js";

/** Saves and shows a task that has ended, or throws its failure. `payloadPath` is the file as the user named it. */
export async function deliver(
  { task, result }: Finished,
  output: Output,
  { json }: JsonOption,
  payloadPath?: string,
): Promise<void> {
  for (const text of task.notices) notice(text);
  if (!result) {
    const error = QrmiError.from(task.error ?? { code: "internal", message: "the service sent no result." });
    const { code, message, vendor } = error;
    if (code === "invalid_input" && task.source) throw inFile(error, payloadPath ?? task.source.name, task.source.form);
    const more = code === "task_failed" && task.vendor_id ? ` \`qrun logs ${task.id}\` shows its log.` : "";
    throw new QrmiError(code, `task ${task.id} on ${task.resource}: ${message}${more}`, { vendor });
  }

  const summary = await writeOutput(output, task, result);
  if (endsWithContainer(output.name))
    notice(
      `warning: ${output.name} ends with this container. Outside it, \`qrun result ${task.id} OUT/\` writes it again.`,
    );
  if (!summary) {
    const cause = hasForm(task.program) ? "holds no samples" : "needs qiskit-ibm-runtime's post-processing";
    notice(`this ${task.program} result ${cause}, so there are no counts or values.`);
  }
  summary?.pubs.forEach((pub, index) => {
    if (pub instanceof Map && pub.size === 0) notice(`pub ${index} has no classical register, and so no counts.`);
  });
  if (json) {
    const gist = summary && { [summary.program === "sampler" ? "counts" : "values"]: summary.pubs };
    for (const piece of inPieces([{ json: { ...task, ...gist } }, "\n"])) {
      // Unlike a drain, the callback comes even if the reader has left.
      if (!process.stdout.write(piece)) await new Promise((resolve) => process.stdout.write("", resolve));
    }
    return;
  }
  const where = `${task.resource}${task.simulated ? " (simulated)" : ""}`;
  if (summary) print(`${renderSummary(summary, process.stdout.columns || 80)}\n`);
  print(`Task ${task.id} ran on ${where} in ${duration(task.running_seconds ?? 0)}. Results are in ${output.name}`);
}
