/** Locks that many may share or one may have alone. The kernel ends each with its holder, so none can go stale. */
import { closeSync, constants, fchmodSync, fstatSync, lstatSync, openSync } from "node:fs";
import { constants as system } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "../../../core/errors.js";
import type { Work } from "../../image/work.js";
import { addon } from "../../runtime/launcher.js";

const MOST_ROUNDS = 20;
const PAUSE_MS = 25;
/** A wait is worth a word only if it is for real work. */
const QUIET_MS = 1000;

/**
 * The open file, or undefined if the lock is taken. A `mode` makes the file if need be, and without one it is only
 * read. On a file system that has no locks everybody gets it.
 */
export function tryHold(path: string, kind: "shared" | "sole", mode?: number): number | undefined {
  for (let round = 0; ; round++) {
    let fd: number | undefined;
    try {
      fd = openSync(path, constants.O_NOFOLLOW | (mode ? constants.O_RDWR | constants.O_CREAT : 0), mode);
      if (addon().tryLock(fd, kind === "shared") === system.errno.EAGAIN) {
        closeSync(fd);
        return undefined;
      }
      const opened = fstatSync(fd);
      // An eviction deletes the file, and a lock on a deleted one keeps nobody out.
      if (lstatSync(path).ino === opened.ino) {
        if (mode && (opened.mode & 0o777) !== mode) fchmodSync(fd, mode);
        return fd;
      }
      closeSync(fd);
    } catch (error) {
      if (fd !== undefined) closeSync(fd);
      // On FUSE and NFS, any of these calls may find that the file has just been deleted.
      if (!/^(ENOENT|ESTALE)$/.test(codeOf(error) ?? "") || round >= MOST_ROUNDS) throw error;
      if (!mode) return undefined;
    }
  }
}

/** Turns a sole lock into a shared one. False if another process came between, and it is lost. */
export const shareHold = (fd: number): boolean => addon().tryLock(fd, true) !== system.errno.EAGAIN;

/** Gives a pause to take between tries. Each is of another length, so that rivals do not keep in step. */
export function patience({ signal, onProgress }: Work, waiting: string): () => Promise<void> {
  const began = performance.now();
  return async () => {
    const waited = performance.now() - began;
    if (waited > QUIET_MS) onProgress?.(waiting);
    await sleep(Math.random() * Math.min(PAUSE_MS + waited / 4, 10 * PAUSE_MS));
    signal?.throwIfAborted();
  };
}

export async function withSoleHold<T>(path: string, work: Work, waiting: string, job: () => Promise<T>): Promise<T> {
  for (const pause = patience(work, waiting); ; await pause()) {
    const fd = tryHold(path, "sole", 0o600);
    if (fd !== undefined) return job().finally(() => closeSync(fd));
  }
}
