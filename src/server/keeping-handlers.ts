import { resolve } from "node:path";
import type { Broker } from "../broker/broker.js";
import type { Kept } from "../broker/keeping.js";
import { uidOf } from "../core/access.js";
import { describeRemoval } from "../core/keeping.js";
import type { KeptInfo } from "../protocol/replies.js";
import { malformed } from "../protocol/requests.js";
import type { Store } from "../store/store.js";
import type { Handlers } from "./call.js";
import { isoTime } from "./views.js";

const unlessLifted = (value: number): number | null => (Number.isFinite(value) ? value : null);

/** What users store, and how they get rid of it. */
export function keepingHandlers(
  { tasks, gate }: Broker,
  store: Store,
): Pick<Handlers, "task.delete" | "admin.storage"> {
  const limit = (): number | null => unlessLifted(gate.rules.limits.max_stored_bytes);
  return {
    "task.delete": async ({ tasks: ids, older_than_days: days }, { caller }) => {
      if ((ids == null) === (days == null)) throw malformed("task.delete takes either tasks or older_than_days");
      const removed = await (ids
        ? tasks.keeping.delete(await Promise.all(ids.map((id) => tasks.find(caller, id))))
        : tasks.keeping.deleteOlder(caller, days as number));
      const left = { stored_bytes: store.holdings.of(caller.owner), max_stored_bytes: limit() };
      return { deleted: removed.tasks, freed_bytes: removed.bytes, ...left };
    },

    "admin.storage": () => ({
      state_folder: resolve(store.folder),
      keep_days: unlessLifted(gate.rules.keepDays),
      max_stored_bytes: limit(),
      users: store.holdings.all().map(({ owner, userName, bytes }) => ({ user: userName, uid: uidOf(owner), bytes })),
    }),
  };
}

export function keptInfo({ bytes, expiresAt, removal }: Kept): KeptInfo {
  return {
    stored_bytes: bytes,
    expires_at: isoTime(expiresAt),
    removed_at: isoTime(removal?.at ?? null),
    removed_by: removal ? (removal.keepDays === null ? "owner" : "keep_days") : null,
  };
}

/** The last line of a task's log, which says why the others are gone. */
export function removalLine({ removal }: Kept): string {
  return removal ? `${isoTime(removal.at)} its data ${describeRemoval(removal)}\n` : "";
}
