/**
 * A fresh ext4 in a file, for cases that write a large image's files. Where a disk discards each freed block at once,
 * to delete those files takes many times as long as the case, and that would count against whoever cleans up.
 */
import { spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import type { Rig } from "../containers/rig.js";
import { HOST_VIEW } from "../slurm/cluster-view.js";

/** For `Rig.start`. Any command gives root's rig a mount namespace, with which its disks end. */
export const OWN_MOUNTS = ["true"];

const MOUNTING = `set -e; PATH=$PATH:/usr/sbin
  truncate -s 16G "$0.img"
  mkfs.ext4 -q -E "nodiscard,lazy_itable_init=1,lazy_journal_init=1,root_owner=$1" "$0.img"
  mount -o loop,noinit_itable "$0.img" "$0"
  rmdir "$0/lost+found"`;

/** Gives the folder, which is the user's. Without root or a loop device it stays on the machine's own disk. */
export function scratchDisk(rig: Rig, folder = `${rig.folder}/disk`) {
  mkdirSync(folder, { recursive: true });
  rig.give(folder);
  const [program, ...args] = rig.view.enter("/", ["sh", "-c", MOUNTING, folder, `${rig.user.uid}:${rig.user.gid}`]);
  if (rig.view === HOST_VIEW || spawnSync(program, args).status !== 0)
    console.log("No file system can be mounted here, so the files go to the machine's own.");
  return folder;
}
