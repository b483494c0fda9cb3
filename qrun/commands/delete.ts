import { QrmiError } from "../../src/core/errors.js";
import { plural } from "../../src/core/wording.js";
import { type ServiceOption, withClient } from "../client.js";
import { type JsonOption, print, printJson, size } from "../terminal/print.js";

interface Options extends JsonOption, ServiceOption {
  readonly olderThan?: number;
}

export async function deleteTasks(ids: readonly string[], { olderThan, json, embedded }: Options): Promise<void> {
  if (ids.length > 0 === (olderThan !== undefined)) {
    throw new QrmiError("invalid_input", "say which tasks to delete: either by their ids, or with --older-than DAYS.");
  }
  const which = olderThan === undefined ? ids : { olderThanDays: olderThan };
  const done = await withClient("delete", (client) => client.delete(which), { embedded });
  if (json) return printJson(done);
  const limit = done.max_stored_bytes === null ? "" : ` of at most ${size(done.max_stored_bytes)}`;
  print(
    `Deleted the data of ${plural(done.deleted, "task")}, ${size(done.freed_bytes)}. You store ${size(done.stored_bytes)}${limit}.`,
  );
}
