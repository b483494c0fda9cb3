/** `qrun sample` and `qrun estimate`. */
import { randomId } from "../../src/client/lease.js";
import type { Program } from "../../src/core/task.js";
import { type Overrides, readPayload } from "../../src/payload/read.js";
import { prepareFolder } from "../../src/result/folder.js";
import { withClient } from "../client.js";
import { deliver } from "../deliver.js";
import { interruptible } from "../exit.js";
import { type JsonOption, notice } from "../terminal/print.js";
import { withProgress } from "../terminal/progress.js";

interface Options extends JsonOption, Omit<Overrides, "observables"> {
  readonly qpu?: string;
  readonly observable?: readonly unknown[];
}

export async function run(program: Program, path: string, out: string, options: Options): Promise<void> {
  const { observable, qpu: resource } = options;
  const observables = observable?.length === 1 ? observable[0] : observable;
  const payload = readPayload(path, program, { ...options, observables });
  await prepareFolder(out);

  // A signal that comes once the task has completed lets the files be finished.
  await interruptible(async (signal) => {
    const id = randomId();
    const finished = await withClient(program === "sampler" ? "sample" : "estimate", async (client) => {
      try {
        return await withProgress((onProgress) => client.run(payload, { id, resource, signal, onProgress }));
      } catch (error) {
        if (client.connection.isLost)
          notice(
            `the service went away. If it has task ${id}, \`qrun cancel\` and \`qrun result\` will work on that when it is back.`,
          );
        throw error;
      }
    });
    await deliver(finished, out, options, path);
  });
}
