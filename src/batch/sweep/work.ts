/** One attempt at one shard of a sweep. Each task has a key, so an attempt pays only for what no earlier one has. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import type { Client, Finished } from "../../client/client.js";
import { type ErrorCode, QrmiError } from "../../core/errors.js";
import { isOverPayloadLimit } from "../../core/limits.js";
import { isLeftBehind, isPrimitive, LEFT_BEHIND } from "../../core/task.js";
import { sha256 } from "../../host/digest.js";
import { readInput } from "../../host/files.js";
import { replaceFile } from "../../host/replace.js";
import { checkInput } from "../../payload/check.js";
import { inFile, type PayloadFile } from "../../payload/read.js";
import { fingerprintOf, readyFor } from "../../payload/send.js";
import type { ResourceInfo } from "../../protocol/replies.js";
import { prepareOutput, writeOutput } from "../../result/files.js";
import { Folder } from "../../result/folder.js";
import { shardPaths } from "../array/state.js";
import { eachAtOnce } from "../concurrency.js";
import { type Entry, ERROR_FILE, entriesOf, isDone, payloadPath, resultFolder, type SweepConfig } from "./folder.js";

/** These are one payload's fault, or its bad luck. After any other, the rest would fail too. */
const OF_ONE_PAYLOAD: readonly ErrorCode[] = [
  "invalid_input",
  "task_failed",
  "task_cancelled",
  "vendor_refused",
  "out_of_memory",
  "worker_crashed",
  ...LEFT_BEHIND,
];
const LASTING: readonly ErrorCode[] = [
  "invalid_input",
  "permission_denied",
  "quota_exceeded",
  "result_expired",
  "unknown_resource",
  "authentication_failed",
  ...LEFT_BEHIND,
];

export const isLasting = (error: QrmiError): boolean => LASTING.includes(error.code) || isOverPayloadLimit(error);

/** Gives the failures of single payloads. */
export async function workShard(
  folder: string,
  config: SweepConfig,
  shard: number,
  client: Client,
  log: (text: string) => void,
): Promise<QrmiError[]> {
  const open = entriesOf(shardPaths(folder, config)(shard)).filter((entry) => !isDone(folder, entry));
  if (open.length === 0) return [];
  const resource = await client.resource(config.qpus.find(({ first, last }) => first <= shard && shard <= last)?.name);
  const failures: QrmiError[] = [];
  // One more than can run, so that the QPU does not wait while a result is written and the next payload is sent.
  await eachAtOnce(open, resource.lanes + 1, async (entry) => {
    const errorFile = join(resultFolder(folder, entry), ERROR_FILE);
    const say = (text: string): void => log(`${entry.name}: ${text}`);
    try {
      await runEntry(folder, entry, resource, client, say);
      rmSync(errorFile, { force: true });
    } catch (error) {
      if (!(error instanceof QrmiError)) throw error;
      say(error.message);
      replaceFile(errorFile, `${error.message}\n`);
      if (!OF_ONE_PAYLOAD.includes(error.code) && !isOverPayloadLimit(error)) throw error;
      failures.push(error);
    }
  });
  return failures;
}

async function runEntry(
  folder: string,
  entry: Entry,
  resource: ResourceInfo,
  client: Client,
  say: (text: string) => void,
): Promise<void> {
  const output = new Folder(resultFolder(folder, entry));
  await prepareOutput(output);
  const { task, result } =
    (await paidElsewhere(entry, resource, client)) ?? (await send(folder, entry, resource, client, say));
  task.notices.forEach(say);
  if (!result) {
    const error = QrmiError.from(task.error ?? { code: "internal", message: "the service sent no result." });
    throw error.code === "invalid_input"
      ? inFile(error, entry.source.name, entry.source.form)
      : new QrmiError(error.code, `task ${task.id} on ${task.resource}: ${error.message}`);
  }
  await writeOutput(output, task, result);
  say(`task ${task.id} on ${task.resource} is done.`);
}

/** New shards may have moved a payload to another QPU, and by itself a key finds its task only on the same one. */
async function paidElsewhere({ key }: Entry, resource: ResourceInfo, client: Client): Promise<Finished | undefined> {
  for (const { id, ...task } of await client.tasks(undefined, { key })) {
    if (task.resource === resource.name || (task.simulated && !resource.simulated)) continue;
    const finished = await client.wait(id);
    if (finished.result || isLeftBehind(finished.task)) return finished;
  }
  return undefined;
}

async function send(
  folder: string,
  entry: Entry,
  resource: ResourceInfo,
  client: Client,
  say: (text: string) => void,
): Promise<Finished> {
  const { program, source, key, transpile } = entry;
  const bytes = readInput(payloadPath(folder, entry));
  if (sha256(bytes) !== entry.sha256)
    throw new QrmiError(
      "invalid_input",
      `${payloadPath(folder, entry)} has been changed. Delete it, and run \`qrun sweep\` again.`,
    );
  const input = isPrimitive(program) ? checkInput(JSON.parse(bytes.toString()), program) : undefined;
  const payload: PayloadFile = { program, source, bytes, input };
  const options = { transpile, seed: entry.seed ?? undefined, onNotice: say };
  const ready = await readyFor(client, resource, { payload, path: source.name }, options);
  return client.run(ready, { resource: resource.name, key, fingerprint: fingerprintOf(payload, options) });
}
