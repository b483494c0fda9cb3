import { prepareFolder } from "../../src/result/folder.js";
import { withClient } from "../client.js";
import { deliver } from "../deliver.js";
import { interruptible } from "../exit.js";
import type { JsonOption } from "../terminal/print.js";
import { withProgress } from "../terminal/progress.js";

/** Only watches the task: a signal ends the wait and leaves the task alone. */
export async function result(id: string, out: string, options: JsonOption): Promise<void> {
  await interruptible(async (signal) => {
    const finished = await withClient("result", async (client) => {
      await client.connection.call("task.status", { task: id }, { signal });
      await prepareFolder(out);
      return withProgress((onProgress) => client.wait(id, { signal, onProgress }));
    });
    await deliver(finished, out, options);
  });
}
