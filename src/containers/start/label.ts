/**
 * A running container is known by an empty mount that lies hidden under its /proc, and whose source says what it is.
 * So no file has to record it, and none is left when it is killed.
 */
import { mountSteps } from "../runtime/mounts.js";
import type { Step } from "../runtime/plan.js";

export interface Label {
  readonly name?: string | undefined;
  /** The folder or squashfs file. The machine's own root is "/". */
  readonly root: string;
  /** Of a shared container. */
  readonly key?: string | undefined;
  /** The lock of the template that an image runs on. */
  readonly template?: string | undefined;
  /** Stands for the folder of changes that its root, an overlay, writes to. */
  readonly writes?: string | undefined;
}

const PREFIX = "qrmi-container-1:";

export function labelSteps(label: Label, stubMode: number): Step[] {
  const source = PREFIX + Buffer.from(JSON.stringify(label)).toString("base64url");
  // Where a site's fstab mounts no /proc, this is what shows.
  return mountSteps({ source, target: "/proc", type: "tmpfs", options: ["x-create=dir", "mode=555"] }, stubMode);
}

/** Undefined too while the container is being built, as the mount is not yet at /proc. */
export function labelIn(mountTable: string): Label | undefined {
  const found = [...mountTable.matchAll(new RegExp(`^${PREFIX}([\\w-]+) /proc tmpfs `, "gm"))].at(-1)?.[1];
  return found === undefined ? undefined : JSON.parse(Buffer.from(found, "base64url").toString());
}
