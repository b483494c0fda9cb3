import { execFileSync, spawnSync } from "node:child_process";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { userInfo } from "node:os";
import { dirname, join } from "node:path";
import { killTree } from "../slurm/cluster-daemons.js";
import { SYSTEM_PATH, User, type UserName } from "../slurm/cluster-user.js";
import { HOST_VIEW, openView, type View } from "../slurm/cluster-view.js";
import { QRUN } from "../support/processes.js";

export const IS_ROOT = process.getuid?.() === 0;
const PROGRAMS = ["busybox", "mksquashfs", "unsquashfs", "squashfuse"];

/** Why containers cannot be tested here, if they cannot. In CI that is a failure, and no reason to skip. */
export function containersAreMissing(programs: string[] = []) {
  const folders = `${SYSTEM_PATH}:${process.env.PATH}`.split(":");
  const lacking = [...PROGRAMS, ...programs].filter((name) => !folders.some((each) => existsSync(join(each, name))));
  let reason: string | undefined;
  if (lacking.length > 0) reason = `the container tests need ${lacking.join(", ")}`;
  else if (spawnSync("unshare", ["--user", "true"]).status !== 0) reason = "the container tests need user namespaces";
  if (reason && process.env.CI) throw new Error(reason);
  if (reason) console.warn(`skipped: ${reason}`);
  return reason;
}

/** Contents by path. A file that begins with #! is executable, and a path that ends in / is a folder. */
export type Files = Record<string, string | Buffer>;

export function writeFiles(folder: string, files: Files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    mkdirSync(name.endsWith("/") ? path : dirname(path), { recursive: true });
    if (!name.endsWith("/")) writeFileSync(path, content, { mode: String(content).startsWith("#!") ? 0o755 : 0o644 });
  }
}

/** A root of 2 MB: this machine's static busybox under each of its names, and little else. */
export function tinyRoot(folder: string, files: Files = {}) {
  writeFiles(folder, {
    "bin/": "",
    "etc/passwd": "root:x:0:0:root:/root:/bin/sh\n",
    "etc/group": "root:x:0:\n",
    ...files,
  });
  copyFileSync("/bin/busybox", join(folder, "bin", "busybox"));
  for (const name of execFileSync("/bin/busybox", ["--list"], { encoding: "utf8" }).trim().split("\n"))
    if (!existsSync(join(folder, "bin", name))) symlinkSync("busybox", join(folder, "bin", name));
  return folder;
}

export function squash(folder: string, file: string) {
  execFileSync("mksquashfs", [folder, file, "-all-root", "-noappend", "-quiet", "-no-progress", "-comp", "lz4"]);
  chmodSync(file, 0o644);
  return file;
}

/** An ordinary user who has ENROOT_* folders of their own, `qrun` on the PATH, and a /dev/fuse that they may open. */
export class Rig {
  readonly user: User;
  /** The user's home and working folder. */
  readonly home: string;
  readonly paths: Record<"sysconf" | "config" | "data" | "cache" | "runtime" | "temp", string>;

  private constructor(
    readonly folder: string,
    readonly view: View,
  ) {
    const own = (name: string) => join(folder, "own", name);
    const [config, data, cache, runtime, temp] = ["config", "data", "cache", "runtime", "temp"].map(own);
    this.paths = { sysconf: join(folder, "enroot"), config, data, cache, runtime, temp };
    const settings = Object.entries(this.paths).map(([name, path]) => [`ENROOT_${name.toUpperCase()}_PATH`, path]);
    const { uid, gid, username } = userInfo();
    const env = Object.fromEntries(settings);
    this.user = IS_ROOT
      ? new User("games", folder, env, view)
      : new User(username as UserName, folder, env, view, { uid, gid });
    // Reading these doubles the time of every Node process, and would flatter a benchmark's ratio.
    delete this.user.env.NODE_EXTRA_CA_CERTS;
    this.home = this.user.folder;
    for (const path of Object.values(this.paths)) mkdirSync(path, { recursive: true });
    this.give(join(folder, "own"));
  }

  /** As root, `commands` shape the namespace that it lives in. */
  static async start(commands: string[] = []) {
    const folder = realpathSync(mkdtempSync("/tmp/qrmi-containers-test-"));
    chmodSync(folder, 0o755);
    writeFiles(folder, { "bin/": "", "home/": "" });
    symlinkSync(QRUN, join(folder, "bin", "qrun"));
    symlinkSync(process.execPath, join(folder, "bin", "node"));
    return new Rig(folder, IS_ROOT ? await openView(folder, commands) : HOST_VIEW);
  }

  /** Makes a file or a tree the user's. */
  give(path: string) {
    execFileSync("chown", ["-Rh", `${this.user.uid}:${this.user.gid}`, path]);
    return path;
  }

  /** Writes files of the user's, by default in their home. */
  write(files: Files, folder = this.home) {
    writeFiles(folder, files);
    return this.give(folder);
  }

  /** A tiny root in the data path, as `qrun container create` leaves one. Gives its folder. */
  container(name: string, files: Files = {}) {
    return this.give(tinyRoot(join(this.paths.data, name), files));
  }

  /** A tiny root as a squashfs file in the user's home. */
  image(name: string, files: Files = {}) {
    return this.give(
      squash(tinyRoot(join(mkdtempSync(join(this.folder, "image-")), "root"), files), join(this.home, name)),
    );
  }

  /** Runs `qrun` to its end, with no input. */
  qrun(args: string[], env: NodeJS.ProcessEnv = {}) {
    return this.user.run(process.execPath, [QRUN, ...args], env);
  }

  startQrun(args: string[], env: NodeJS.ProcessEnv = {}) {
    return this.user.start(process.execPath, [QRUN, ...args], env);
  }

  async stop() {
    for (const { child } of this.user.running)
      if (child.pid && child.exitCode === null && !child.signalCode) killTree(child.pid);
    await this.view.close();
    // Images hold folders that even their owner cannot enter.
    spawnSync("chmod", ["-R", "u+rwX", this.folder]);
    execFileSync("rm", ["-rf", this.folder]);
  }
}
