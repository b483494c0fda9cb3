/** `qrun sample` and `qrun estimate`. */
import type { Client, Finished } from "../../src/client/client.js";
import { randomId } from "../../src/client/lease.js";
import { expandPath, rankOf, stepKey } from "../../src/client/step.js";
import type { Limits } from "../../src/core/limits.js";
import type { Primitive } from "../../src/core/task.js";
import { sha256 } from "../../src/host/digest.js";
import { requireModestFile } from "../../src/payload/bounds.js";
import type { FitOptions } from "../../src/payload/fit.js";
import { type Overrides, type PayloadFile, parsePayload } from "../../src/payload/read.js";
import { fingerprintOf, readyFor, resourceFor } from "../../src/payload/send.js";
import { unlessOvertaken } from "../../src/result/files.js";
import { withClient } from "../client.js";
import { deliver } from "../deliver.js";
import { interruptible } from "../exit.js";
import { absolute, withPlaces } from "../places.js";
import { type JsonOption, notice } from "../terminal/print.js";
import { withProgress } from "../terminal/progress.js";

interface Options extends JsonOption, FitOptions, Omit<Overrides, "observables"> {
  readonly qpu?: string;
  readonly key?: string;
  readonly environment?: string;
  readonly observable?: readonly unknown[];
}

export async function run(command: Primitive, givenPath: string, givenOut: string, options: Options): Promise<void> {
  // This is how the command, run again in its container, learns where its files are there.
  const placed = options.environment !== undefined && process.env.QRMI_PLACED;
  if (options.environment !== undefined && !placed)
    return (await import("./run-in-container.js")).runInContainer(options.environment, givenPath, givenOut);
  const [path, out]: [string, string] = placed
    ? JSON.parse(placed)
    : [expandPath(givenPath, process.env), expandPath(givenOut, process.env)];
  const { observable } = options;
  const observables = observable?.length === 1 ? observable[0] : observable;
  // A signal that comes once the task has completed lets the files be finished.
  await interruptible((signal) =>
    withPlaces(async (places) => {
      const name = command === "sampler" ? "sample" : "estimate";
      const limits = (): Promise<Limits> => withClient(name, (client) => client.limits({ signal }));
      const file = await places.read(path, signal, limits);
      await requireModestFile(file, command, limits);
      const payload = parsePayload(file, path, command, { ...options, observables });
      const output = await places.output(out, signal);
      const finished = await withClient(name, (client) => send(client, payload, { path, out }, options, signal));
      if (options.seed !== undefined && finished.result && !finished.task.simulated) {
        notice(`${finished.task.resource} is no simulator, so --seed does not make its result repeatable.`);
      }
      const warn = (later: string): void =>
        notice(`${out} keeps another rank's later task ${later}. Put %t in its name, or use a new folder each time.`);
      const isRank = finished.result && rankOf(process.env) !== undefined;
      await deliver(finished, isRank ? await unlessOvertaken(output, finished.task, warn) : output, options, path);
    }),
  );
}

async function send(
  client: Client,
  payload: PayloadFile,
  { path, out }: { readonly path: string; readonly out: string },
  options: Options,
  signal: AbortSignal,
): Promise<Finished> {
  const rank = rankOf(process.env);
  const { qpu, transpile, seed, key } = options;
  // The other options are in the payload's bytes by now.
  const request = (): string =>
    stepKey(process.env, [absolute(out), payload.program, sha256(payload.bytes), qpu, transpile, seed]);
  const share = rank === undefined || key !== undefined ? undefined : await client.share(request(), rank, { signal });
  if (share?.exists) return withProgress((onProgress) => client.waitOrCancel(share.task, { signal, onProgress }));

  const found = await resourceFor(client, qpu, [payload.program], { signal });
  const ready = await withProgress((onProgress) =>
    readyFor(client, found, { payload, path }, { ...options, signal, onProgress, onNotice: notice }),
  );

  let id = share?.task ?? randomId();
  const terms = { id, shared: share !== undefined, resource: found.name, signal };
  try {
    if (key === undefined) return await withProgress((onProgress) => client.run(ready, { ...terms, onProgress }));
    const task = await client.submit(ready, { ...terms, key, fingerprint: fingerprintOf(payload, options) });
    if (task.id !== id) notice(`task ${task.id} has this key and payload, so nothing is run again.`);
    id = task.id;
    return await withProgress((onProgress) => client.wait(id, { signal, onProgress }));
  } catch (error) {
    if (key !== undefined && signal.aborted)
      notice(`if task ${id} has reached the QPU it runs on, for its key to find. \`qrun cancel ${id}\` stops it.`);
    if (client.connection.isLost) {
      notice(
        `the service went away. If it has task ${id}, \`qrun cancel\` and \`qrun result\` will work on that when it is back.`,
      );
    }
    throw error;
  }
}
