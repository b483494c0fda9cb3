/** Who has claimed a state folder. It is only for the message that turns a second service away, so it never fails. */
import { readFileSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";

const [FILE, FORMAT_VERSION] = ["service.owner", 1];

export function writeOwner(folder: string): void {
  const owner = { pid: process.pid, uid: process.getuid?.(), host: hostname(), pid_namespace: pidNamespace() };
  try {
    const since = new Date().toISOString();
    writeFileSync(join(folder, FILE), JSON.stringify({ format_version: FORMAT_VERSION, ...owner, since }));
  } catch {
    // A killed service's must not be taken for ours.
    removeOwner(folder);
  }
}

export function removeOwner(folder: string): void {
  try {
    rmSync(join(folder, FILE), { force: true });
  } catch {}
}

/** Empty if that is not known. */
export function describeOwner(folder: string): string {
  try {
    const { pid, uid, host, pid_namespace, since } = JSON.parse(readFileSync(join(folder, FILE), "utf8"));
    const isApart = host === hostname() && pid_namespace !== pidNamespace();
    return `process ${pid}${isApart ? " in another PID namespace," : ""} of uid ${uid} on ${host}, since ${since}`;
  } catch {
    return "";
  }
}

function pidNamespace(): string | null {
  try {
    return readlinkSync("/proc/self/ns/pid");
  } catch {
    return null;
  }
}
