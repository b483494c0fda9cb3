/** Files and folders are made under a hidden name beside their place, and renamed once they are whole. */
import { randomBytes } from "node:crypto";
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmdirSync,
  unlinkSync,
} from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { codeOf, QrmiError } from "../../core/errors.js";
import { sha256 } from "../../host/digest.js";

const DRAFT = /^\.qrmi-([0-9a-f]{12})-(\d+)-[0-9a-f]+\.draft$/;
/** Whether another machine's process lives cannot be asked. No import takes this long. */
export const ABANDONED_MS = 86_400_000;

/** Stands for the processes whose ids mean the same as ours. */
function processSpace(): string {
  try {
    return sha256(readFileSync("/proc/sys/kernel/random/boot_id") + readlinkSync("/proc/self/ns/pid")).slice(0, 12);
  } catch {
    return sha256(hostname()).slice(0, 12);
  }
}

/** One that has been killed counts as gone, though its parent may not have noticed yet. */
export function isGone(pid: string): boolean {
  try {
    return /\) [ZX] [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, "latin1"));
  } catch {
    return !existsSync(`/proc/${pid}`);
  }
}

export const draftName = (): string => `.qrmi-${processSpace()}-${process.pid}-${randomBytes(4).toString("hex")}.draft`;

/** Whether this is the name of a draft that a killed process has left. */
export function isAbandoned(name: string, ageMs: () => number): boolean {
  const [, space, pid] = DRAFT.exec(name) ?? [];
  return pid !== undefined && (space === processSpace() ? isGone(pid) : ageMs() > ABANDONED_MS);
}

/** A new name in `folder`. Whatever killed processes have left under such names is deleted on the way. */
export function draftIn(folder: string): string {
  sweep(folder, isAbandoned);
  return join(folder, draftName());
}

/** Touches only the caller's own files, and never fails: another process may be sweeping too. */
export function sweep(folder: string, isLitter: (name: string, ageMs: () => number) => boolean): void {
  let names: string[] = [];
  try {
    names = readdirSync(folder);
  } catch {}
  for (const name of names) {
    const path = join(folder, name);
    try {
      const ageMs = (): number => Date.now() - lstatSync(path).mtimeMs;
      if (isLitter(name, ageMs) && lstatSync(path).uid === process.getuid?.()) removeTree(path);
    } catch {}
  }
}

/** Lends a draft's name to `make`, and deletes what is under that name afterwards. */
export async function withDraft<T>(folder: string, make: (draft: string) => Promise<T>): Promise<T> {
  const draft = draftIn(folder);
  try {
    return await make(draft);
  } finally {
    try {
      removeTree(draft);
    } catch {
      // The next sweep tries again, and the error of `make` matters more.
    }
  }
}

/** Like `rm -rf --one-file-system`, but it also enters folders that are closed to their owner, as images have. */
export function removeTree(path: string | Buffer, device?: number): void {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return;
  if (!stats.isDirectory()) {
    unlinkSync(path);
    return;
  }
  if (stats.dev !== (device ?? stats.dev)) {
    throw new QrmiError("storage_failed", `another file system is mounted on ${path}. Unmount it first.`);
  }
  if ((stats.mode & 0o700) !== 0o700) chmodSync(path, 0o700);
  const prefix = Buffer.concat([Buffer.from(path), Buffer.from("/")]);
  for (const name of readdirSync(path, "buffer")) removeTree(Buffer.concat([prefix, name]), stats.dev);
  rmdirSync(path);
}

/** False if it fails with one of the `expected` codes. */
export function move(from: string, to: string, ...expected: string[]): boolean {
  try {
    renameSync(from, to);
    return true;
  } catch (error) {
    if (expected.includes(codeOf(error) ?? "")) return false;
    throw error;
  }
}
