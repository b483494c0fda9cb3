import { closeSync, constants, fstatSync, lstatSync, openSync, rmSync } from "node:fs";
import { startProgram } from "../image/program.js";
import type { Work } from "../image/work.js";

const BUSY = 75;

/**
 * Runs `job` while no other process does under this path. The kernel drops the lock with its holder, so it cannot go
 * stale. Some file systems have no locks, or none between nodes: so the lock only saves work, `job` is told whether it
 * has it, and nothing may be wrong without it.
 */
export async function withLock<T>(
  path: string,
  work: Work,
  waiting: string,
  job: (isLocked: boolean) => Promise<T>,
): Promise<T> {
  const fd = await acquire(path, work, waiting);
  try {
    return await job(fd !== undefined);
  } finally {
    if (fd !== undefined) release(path, fd);
  }
}

async function acquire(path: string, work: Work, waiting: string): Promise<number | undefined> {
  for (;;) {
    let fd: number | undefined;
    try {
      fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o666);
      // An import must work with no addon. The program locks the open file that we share, and the lock outlasts it.
      const stdio = ["ignore", "ignore", "ignore", fd] as const;
      const flock = async (...options: string[]): Promise<number | null> =>
        (await startProgram(["flock", ...options, "3"], work, { stdio: [...stdio] }).ended).code;
      let code = await flock("--nonblock", `--conflict-exit-code=${BUSY}`);
      if (code === BUSY) {
        work.onProgress?.(waiting);
        code = await flock();
      }
      if (code !== 0) {
        if (code !== null) rmSync(path, { force: true });
        throw new Error("no locks here");
      }
      // The last holder deletes the file, and a lock on a deleted one keeps nobody out.
      if (lstatSync(path, { throwIfNoEntry: false })?.ino === fstatSync(fd).ino) return fd;
      closeSync(fd);
    } catch {
      if (fd !== undefined) closeSync(fd);
      work.signal?.throwIfAborted();
      return undefined;
    }
  }
}

function release(path: string, fd: number): void {
  try {
    rmSync(path, { force: true });
  } catch {
    // In a shared folder it may be another user's file, which does no harm.
  }
  closeSync(fd);
}
