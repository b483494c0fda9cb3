/** Gives the user a name inside the container. ssh, git and Python's getpass all refuse to work without one. */
import { existsSync, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import type { Environment } from "../../host/settings.js";
import type { Identity } from "../runtime/namespaces.js";
import type { RootFiles } from "../start/root.js";

export interface Account extends Identity {
  readonly name: string;
  readonly home: string;
  readonly shell: string;
}

const rows = (text: string | undefined): string[][] =>
  (text ?? "")
    .split("\n")
    .filter(Boolean)
    .map((line) => line.split(":"));

function hostAccount(): { username?: string; homedir?: string; shell?: string | null } {
  try {
    return userInfo();
  } catch {
    // Compute nodes often have no directory of users.
    return {};
  }
}

export function accountOf(owner: Identity, isRemapped: boolean, files: RootFiles, env: Environment): Account {
  const host = isRemapped ? { username: "root" } : hostAccount();
  const shell = [host.shell, "/bin/bash"].find((path) => path?.endsWith("sh") && files.stat(path)) ?? "/bin/sh";
  const name = host.username ?? (env.USER || `user${owner.uid}`);
  return { ...owner, name, shell, home: isRemapped ? "/root" : env.HOME || host.homedir || `/home/${name}` };
}

/** /etc/passwd and /etc/group, if they have to change. An entry of the image's that has the same name or id gives way. */
export function userFiles({ name, uid, gid, home, shell }: Account, files: RootFiles): [string, string][] {
  const hostGroups = rows(existsSync("/etc/group") ? readFileSync("/etc/group", "utf8") : "");
  const group = hostGroups.find((row) => row[2] === String(gid))?.[0] ?? name;
  const entries: [string, string[]][] = [
    ["/etc/passwd", [name, "x", String(uid), String(gid), name, home.replace(/[:\n]/g, "_"), shell]],
    ["/etc/group", [group, "x", String(gid), ""]],
  ];
  return entries.flatMap(([path, entry]): [string, string][] => {
    const present = rows(files.text(path));
    const same = present.find((row) => row[2] === entry[2]);
    if (same && (entry[2] === "0" || (same[0] === entry[0] && same[5] === entry[5]))) return [];
    const others = present.filter((row) => row[0] !== entry[0] && row[2] !== entry[2]);
    return [[path, [...others, entry].map((row) => `${row.join(":")}\n`).join("")]];
  });
}
