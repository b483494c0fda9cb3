/**
 * Two overlays on one folder of changes would each miss what the other writes, and could damage it. So of the starts
 * that write to one container, the first mounts it and the others borrow that mount, which lasts as long as any of them.
 */
import { constants, openSync, statSync } from "node:fs";
import { constants as system } from "node:os";
import { join } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { sleepSync } from "../../host/clock.js";
import { ifThere } from "../../host/files.js";
import { addon } from "../runtime/launcher.js";
import { guardStep, ROOTFS } from "../runtime/namespaces.js";
import { writingSteps } from "../runtime/overlay.js";
import { type Step, step } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { MARKER, type OverlayContainer } from "../store/overlay/container.js";
import { type Pinned, pinProcess } from "./join.js";
import { labelAt, labelledNamespaces } from "./running.js";

const [PAUSE_MS, PATIENCE_MS] = [10, 2000];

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
  let turn: number;
  let presence: number;
  try {
    turn = openSync(join(container.folder, MARKER), "r+");
    presence = openSync(
      join(container.folder, "writers"),
      constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW,
      0o600,
    );
  } catch (error) {
    throw new QrmiError("storage_failed", `cannot write to ${title}: ${causeOf(error)}.`);
  }
  // On a file system with no locks, only the look at this machine's processes is left.
  ifThere(() => addon().lock(turn));
  // Not its name, which may have changed or passed to another container.
  const { dev, ino } = statSync(join(container.folder, "changes"), { bigint: true });
  const writes = `${dev}:${ino}`;
  const writer = findWriter(writes);
  if (!writer) checkAlone(presence, title);
  addon().tryLock(presence, true);
  const own = {
    writes,
    outside: [guardStep(presence, title)],
    done: [step("unlock", [turn], `cannot unlock ${title}`)],
    descriptors: [turn, presence],
  };
  if (!writer) return { ...own, mounting: writingSteps(container, title, settings) };

  const failure = `cannot share ${title} with process ${writer.pid}, which writes to it`;
  const advice = "`qrun container exec` runs a command in that one.";
  if (container.driver === "fuse" && writer.isRoot)
    throw new QrmiError("conflict", `${failure} as root, through fuse-overlayfs. ${advice}`);
  const way = ["user", "mnt"].flatMap((name) => writer.namespaces.get(name) ?? []);
  return {
    ...own,
    outside: [...own.outside, step("borrow", [writer.root, ...way], failure, advice)],
    mounting: [step("attach", [writer.root, ROOTFS], failure, advice)],
    descriptors: [...own.descriptors, writer.root, ...way],
  };
}

/** Every writer shares this lock for as long as it runs, and a moment longer. */
function checkAlone(presence: number, title: string): void {
  for (let waited = 0; addon().tryLock(presence, false) === system.errno.EAGAIN; waited += PAUSE_MS) {
    if (waited > PATIENCE_MS)
      throw new QrmiError(
        "conflict",
        `a command that is out of reach, as on another node, writes to ${title}. Wait for it, or start without --rw.`,
      );
    sleepSync(PAUSE_MS);
  }
}

function findWriter(writes: string): Pinned | undefined {
  // A process may end between the look and the pin, and leave a child.
  for (let round = 0; round < 100; round++) {
    const folders = labelledNamespaces().flatMap(({ label, folders }) => (label.writes === writes ? folders : []));
    if (folders.length === 0) break;
    for (const folder of folders) {
      const pinned = pinProcess(Number(folder.slice("/proc/".length)));
      // One that has changed its root shows no label.
      if (pinned && labelAt(folder)) return pinned;
      pinned?.close();
    }
  }
  return undefined;
}
