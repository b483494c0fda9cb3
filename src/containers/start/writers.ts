/**
 * Two overlays on one folder of changes would each miss what the other writes, and could damage it. So of the starts
 * that write to one container, the first mounts it and the others borrow that mount, which lasts as long as any of them.
 */
import { closeSync, openSync, statSync } from "node:fs";
import { join } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { addon } from "../runtime/launcher.js";
import { ROOTFS } from "../runtime/namespaces.js";
import { writingSteps } from "../runtime/overlay.js";
import { type Step, step } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { MARKER, type OverlayContainer } from "../store/overlay/container.js";
import { type Pinned, pinProcess } from "./join.js";
import { labelledNamespaces } from "./running.js";

export interface Turn {
  /** For the label, by which the next writer knows this one. */
  readonly writes: string;
  /** Before any namespace is made, to put the root on the stage, and once the root is switched. */
  readonly outside: readonly Step[];
  readonly mounting: readonly Step[];
  readonly done: readonly Step[];
  /** These must reach the launcher. */
  readonly descriptors: readonly number[];
}

/** Waits until no other start of this container is between its look for a writer and being one. */
export function takeTurn(container: OverlayContainer, title: string, settings: Settings): Turn {
  let lock: number;
  try {
    lock = openSync(join(container.folder, MARKER), "r+");
    addon().lock(lock);
  } catch (error) {
    throw new QrmiError("storage_failed", `cannot write to ${title}: ${causeOf(error)}.`);
  }
  // Not its name, which may have changed or passed to another container.
  const { dev, ino } = statSync(join(container.folder, "changes"), { bigint: true });
  const writes = `${dev}:${ino}`;
  const done = [step("unlock", [lock], `cannot unlock ${title}`)];
  const writer = findWriter(writes);
  if (!writer)
    return { writes, outside: [], mounting: writingSteps(container, title, settings), done, descriptors: [lock] };

  const way = ["user", "mnt"].flatMap((name) => writer.namespaces.get(name) ?? []);
  for (const fd of writer.namespaces.values()) if (!way.includes(fd)) closeSync(fd);
  const failure = `cannot share ${title} with process ${writer.pid}, which writes to it`;
  const advice = "`qrun container exec` runs a command in that one.";
  return {
    writes,
    outside: [step("borrow", [writer.root, ...way], failure, advice)],
    mounting: [step("attach", [writer.root, ROOTFS], failure, advice)],
    done,
    descriptors: [lock, writer.root, ...way],
  };
}

function findWriter(writes: string): Pinned | undefined {
  // A process may end between the look and the pin, and leave a child.
  for (let round = 0; round < 100; round++) {
    const folders = labelledNamespaces().flatMap(({ label, folders }) => (label.writes === writes ? folders : []));
    if (folders.length === 0) break;
    for (const folder of folders) {
      const pinned = pinProcess(Number(folder.slice("/proc/".length)));
      if (pinned) return pinned;
    }
  }
  return undefined;
}
