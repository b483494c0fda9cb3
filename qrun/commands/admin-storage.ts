import { ask } from "../client.js";
import { type JsonOption, print, printJson, size, table } from "../terminal/print.js";

export async function storage({ json }: JsonOption): Promise<void> {
  const found = await ask("admin.storage", {});
  if (json) return printJson(found);
  const { users, keep_days: days, max_stored_bytes: limit } = found;
  const total = users.reduce((sum, { bytes }) => sum + bytes, 0);
  const rows = users.map(({ user, uid, bytes }) => [user, uid, size(bytes)]);
  if (rows.length > 0) print(table([["USER", "UID", "STORED"], ...rows], [1, 2]));
  print(
    `Users store ${size(total)} in ${found.state_folder}${limit === null ? "" : `, and each may store ${size(limit)}`}.`,
  );
  print(days === null ? "Results are kept until their owners delete them." : `Results expire by keep_days=${days}.`);
}
