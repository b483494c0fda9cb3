/** Stores of all three kinds, for several users. ZFS is a real zfs-fuse, on a pool in a file. */
import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, copyFileSync, existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { killTree } from "../../slurm/cluster-daemons.js";
import { User } from "../../slurm/cluster-user.js";
import { pauseAfter } from "../../support/pause.js";
import { QRUN, type Running } from "../../support/processes.js";
import { startDriver } from "../image/start-driver.js";
import { buildImage, type Entry, type Recipe, squashImage, writeLayout } from "../images.js";
import { containersAreMissing, IS_ROOT, Rig } from "../rig.js";

export type Backend = "dir" | "overlay" | "zfs";

export function depotIsMissing(programs: string[] = []) {
  if (IS_ROOT) return containersAreMissing(["zfs-fuse", "fuse-overlayfs", ...programs]);
  const reason = "the tests of the stores need root, for a pool, small disks and a second user";
  if (process.env.CI) throw new Error(reason);
  console.warn(`skipped: ${reason}`);
  return reason;
}

/** zfs-fuse's socket and files have fixed paths, so each depot has its own of those folders. Mounts spread, as under systemd. */
const PRIVATE = [
  "mount -t tmpfs -o mode=755 tmpfs /run; mkdir /run/lock /run/sshd; mount -t tmpfs tmpfs /var/lib/zfs",
  "install -m 4755 $(command -v setpriv) /run/as-root",
  "mount --make-rshared /",
];

export class Depot {
  readonly root: User;
  readonly ada: User;
  readonly bob: User;
  readonly pool: string;
  #daemon: Running | undefined;
  #count = 0;
  readonly #drivers = new Map<User, ReturnType<typeof startDriver>>();

  private constructor(readonly rig: Rig) {
    this.ada = rig.user;
    [this.root, this.bob] = (["root", "nobody"] as const).map((name) => new User(name, rig.folder, {}, rig.view));
    for (const user of [this.root, this.bob]) delete user.env.NODE_EXTRA_CA_CERTS;
    this.pool = join(rig.folder, "pool");
    copyFileSync(join(import.meta.dirname, "delegated-zfs.sh"), join(rig.folder, "bin", "zfs"));
    chmodSync(join(rig.folder, "bin", "zfs"), 0o755);
    symlinkSync("zfs", join(rig.folder, "bin", "qrmi-zfs-mount"));
    // Root needs no stand-in.
    this.root.env.PATH = `/usr/sbin:${this.root.env.PATH}`;
  }

  /** A pool in memory spares each command its wait for the disk. */
  static async start({ poolSize = "2G", isOnDisk = false } = {}) {
    const depot = new Depot(await Rig.start(PRIVATE));
    depot.#daemon = depot.root.start("zfs-fuse", ["--no-daemon", "--no-kstat-mount"]);
    while ((await depot.root.run("zfs", ["list"])).code !== 0) await pauseAfter(0);
    const file = isOnDisk ? `${depot.pool}.img` : "/run/pool.img";
    await depot.asRoot("truncate", "-s", poolSize, file);
    await depot.asRoot("zpool", "create", "-m", depot.pool, "tank", file);
    return depot;
  }

  async asRoot(program: string, ...args: string[]) {
    const { code, stdout, stderr } = await this.root.run(program, args);
    if (code !== 0) throw new Error(stderr);
    return stdout.trim();
  }

  fresh(stem: string) {
    return `${stem}${++this.#count}`;
  }

  /** A squashfs file that all may read. */
  image(entries: Entry[], name = `${this.fresh("image")}.sqsh`) {
    rmSync(join(this.rig.folder, name), { force: true });
    return squashImage(join(this.rig.folder, name), entries);
  }

  layout(recipe: Recipe) {
    return `oci:${writeLayout(join(this.rig.folder, this.fresh("layout")), buildImage(recipe))}`;
  }

  /** A new, empty store. With a `size`, its disk has no more than that. */
  async store(backend: Backend, { user = this.ada, size }: { user?: User; size?: string } = {}) {
    const name = this.fresh("store");
    const path = join(backend === "zfs" ? this.pool : this.rig.folder, name);
    if (backend === "zfs") await this.asRoot("zfs", "create", ...(size ? ["-o", `quota=${size}`] : []), `tank/${name}`);
    else mkdirSync(path);
    if (backend !== "zfs" && size)
      await this.asRoot("mount", "-t", "tmpfs", "-o", `size=${size},mode=755`, "tmpfs", path);
    chownSync(this.rig.view.reach(path), user.uid, user.gid);
    return new Store(this, backend, user, path, `tank/${name}`);
  }

  driverOf(user: User) {
    if (!this.#drivers.has(user)) this.#drivers.set(user, startDriver(user));
    return this.#drivers.get(user) as ReturnType<typeof startDriver>;
  }

  async stop() {
    for (const running of [this.root, this.ada, this.bob].flatMap((user) => [...user.running]))
      if (running !== this.#daemon && running.child.pid) killTree(running.child.pid);
    await this.#daemon?.kill();
    await this.rig.stop();
  }
}

export class Store {
  readonly env: NodeJS.ProcessEnv;
  /** The last call's progress and warnings. */
  notes: string[] = [];

  constructor(
    readonly depot: Depot,
    readonly backend: Backend,
    readonly user: User,
    readonly path: string,
    readonly dataset: string,
    more: NodeJS.ProcessEnv = {},
  ) {
    this.env = { ENROOT_STORAGE_BACKEND: backend, ENROOT_DATA_PATH: path, ...more };
  }

  /** The same store with other settings, or as another user meets it. */
  with(env: NodeJS.ProcessEnv, user = this.user) {
    return new Store(this.depot, this.backend, user, this.path, this.dataset, { ...this.env, ...env });
  }

  /** How the tests reach a path in it. */
  at(...parts: string[]) {
    return this.depot.rig.view.reach(join(this.path, ...parts));
  }

  call(name: string, ...args: unknown[]) {
    return this.depot.driverOf(this.user)(name, args, this.env, (notes) => {
      this.notes = notes;
    });
  }

  create(image: string, name: string, force = false) {
    return this.call("createContainer", image, { name, force });
  }

  load(uri: string, name: string, force = false) {
    return this.call("loadImage", uri, { name, force });
  }

  templates() {
    return this.call("listTemplates");
  }

  /** Each template's state, by its file's name. */
  async states() {
    return Object.fromEntries(
      (await this.templates()).map(({ source, state }) => [source.replace(/.*\/|\.sqsh$/g, ""), state]),
    );
  }

  begin(...args: string[]) {
    return this.user.start(process.execPath, [QRUN, "container", ...args], this.env);
  }

  qrun(...args: string[]) {
    return this.user.run(process.execPath, [QRUN, "container", ...args], this.env);
  }

  /** What a script prints in a container, where it must succeed. */
  async sh(root: string, script: string, ...flags: string[]) {
    const { code, stdout, stderr } = await this.qrun("start", ...flags, root, "sh", "-c", script);
    if (code !== 0 || stderr) throw new Error(`it ended with ${code}: ${stderr}`);
    return stdout;
  }

  /** Its entries, templates and datasets, less the store's own folders, which an empty store may have. */
  async contents() {
    const own = readdirSync(this.at()).filter((name) => /^\.(ledger|templates|shared)(-\d+)?$/.test(name));
    const within = own.flatMap((folder) => readdirSync(this.at(folder)).map((name) => `${folder}/${name}`));
    const listing = ["list", "-rH", "-t", "all", "-o", "name", this.dataset];
    const datasets = this.backend === "zfs" ? (await this.depot.asRoot("zfs", ...listing)).split("\n").slice(1) : [];
    return [...readdirSync(this.at()).filter((name) => !own.includes(name)), ...within, ...datasets]
      .filter((name) => !/(\/(format|backend|names|sharing|\.templates(-\d+)?|\.shared)|\.digest)$/.test(name))
      .sort();
  }

  /** Bytes on its disk. */
  async used() {
    if (this.backend !== "zfs") return Number.parseInt(await this.depot.asRoot("du", "-sB1", this.path), 10);
    // A snapshot waits for what is still in memory.
    await this.depot.asRoot("sh", "-c", `zfs snapshot ${this.dataset}@sync && zfs destroy ${this.dataset}@sync`);
    return Number(await this.depot.asRoot("zfs", "get", "-Hp", "-o", "value", "used", this.dataset));
  }

  /** A container's files, as `export` gives them, in a folder. */
  async exported(name: string) {
    const file = await this.call("exportContainer", name, { output: `${this.depot.fresh("export")}.sqsh` });
    execFileSync("unsquashfs", ["-q", "-n", "-d", `${file}.root`, file]);
    return `${file}.root`;
  }
}

/** Puts an unsquashfs in front of the PATH that runs `script` and then the real one. It counts its runs. */
export function watchedUnsquashfs({ rig, ada }: Depot, name: string, script = "") {
  const [folder, log] = [join(rig.folder, name), join(rig.folder, name, "log")];
  rig.write(
    { unsquashfs: `#!/bin/sh\nmkdir ${log}/$$\n${script}\nexec /usr/bin/unsquashfs "$@"\n`, "log/": "" },
    folder,
  );
  chmodSync(log, 0o777);
  return {
    env: { PATH: `${folder}:${ada.env.PATH}` },
    runs: () => (existsSync(log) ? readdirSync(log).map(Number) : []),
  };
}
