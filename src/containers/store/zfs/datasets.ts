/**
 * The `zfs` command, in the part that OpenZFS and zfs-fuse both have. Every dataset here is mounted in its natural
 * place below the data path, so its name and its folder follow from each other.
 */
import { rmdirSync, statfsSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { QrmiError } from "../../../core/errors.js";
import { makeFolder } from "../../../host/files.js";
import { findProgram } from "../../../host/programs.js";
import { outputOf, runToEnd } from "../../image/program.js";
import type { Work } from "../../image/work.js";
import { isMountPoint } from "../catalogue.js";
import { draftName, isAbandoned } from "../draft.js";

const SET_UP = "docs/zfs.md has the admin's set-up.";
const MOUNTER = "qrmi-zfs-mount";
/** An unmount ends after its command does. */
const BUSY_PAUSES_MS = [5, 10, 25, 50, 100, 100, 200, 500];

export const SOURCE = "qrmi:source";
/** On a container: the last part of its dataset's name. */
export const CONTAINER = "qrmi:container";

export interface Dataset {
  readonly name: string;
  /** The snapshot that it is a clone of. */
  readonly origin: string | undefined;
  readonly used: number;
  readonly available: number;
  readonly ageMs: number;
  readonly source: string;
  readonly container: string | undefined;
}

export class Datasets {
  #listed: Dataset[] | undefined;

  private constructor(
    /** The dataset that is mounted at the data path. */
    readonly top: string,
    private readonly dataPath: string,
    readonly program: string,
    private readonly work: Work,
  ) {}

  /** A command that changes a pool is never stopped half way, and clean-ups must run after Ctrl-C too. */
  static async open({ signal: _, ...work }: Work): Promise<Datasets> {
    const { dataPath, env } = work.settings;
    const refuse = (why: string): never => {
      throw new QrmiError("invalid_config", `ENROOT_STORAGE_BACKEND is zfs, but ${why}. ${SET_UP}`);
    };
    const program = findProgram("zfs", env) ?? refuse("the zfs command is not installed");
    const notMounted = `ENROOT_DATA_PATH, ${dataPath}, is not the mount point of a ZFS dataset`;
    if (!isMountPoint(dataPath)) refuse(notMounted);
    const { code, stdout, complaint } = await outputOf([program, "list", "-H", "-o", "name", `${dataPath}/`], work);
    if (code !== 0) refuse(/not a ZFS file/.test(complaint) ? notMounted : `\`zfs list\` fails: ${complaint}`);
    return new Datasets(stdout.trim(), dataPath, program, work);
  }

  child(...parts: string[]): string {
    return posix.join(this.top, ...parts);
  }

  folderOf(dataset: string): string {
    return join(this.dataPath, dataset.slice(this.top.length));
  }

  async run(...args: string[]): Promise<string> {
    this.#listed = undefined;
    const { code, stdout, complaint } = await outputOf([this.program, ...args], this.work);
    // Linux lets no user mount, and `mount` sees to that afterwards.
    if (code === 0 || /successfully created, but/.test(complaint)) return stdout;
    throw this.failure(args[0] ?? "", complaint);
  }

  failure(verb: string, complaint: string): QrmiError {
    const isDenied = /permission denied|insufficient privileges|only root/i.test(complaint);
    if (isDenied) return new QrmiError("permission_denied", `zfs ${verb} failed: ${complaint}. ${SET_UP}`);
    return new QrmiError("storage_failed", `zfs ${verb} failed: ${complaint}.`);
  }

  /** The last list, unless we have changed something since. Others may have, so a decision under a lock needs a new one. */
  async known(): Promise<Dataset[]> {
    return this.#listed ?? this.list();
  }

  /** The datasets and snapshots down to two levels below the top. */
  async list(): Promise<Dataset[]> {
    const properties = `origin,used,available,creation,${SOURCE},${CONTAINER}`;
    const command = [this.program, "get", "-Hp", "-d", "2", "-o", "name,property,source,value", properties, this.top];
    const { code, stdout, stderr, complaint } = await outputOf(command, this.work);
    // It fails on one that another process destroys just then, and still lists the rest.
    const problems = stderr.split("\n").filter((line) => line && !/does not exist/.test(line));
    if (code !== 0 && (problems.length > 0 || !stdout)) throw this.failure("get", complaint);
    const all = new Map<string, Record<string, string>>();
    for (const line of stdout.split("\n")) {
      const [name, property = "", from = "", value = "-"] = line.split("\t");
      if (name && value !== "-" && !from.startsWith("inherited"))
        all.set(name, { ...all.get(name), [property]: value });
    }
    this.#listed = [...all].map(([name, values]) => ({
      name,
      origin: values.origin,
      used: Number(values.used),
      available: Number(values.available),
      ageMs: Date.now() - Number(values.creation) * 1000,
      source: values[SOURCE] ?? "",
      container: values[CONTAINER],
    }));
    return this.#listed;
  }

  async has(dataset: string): Promise<boolean> {
    const { code, complaint } = await outputOf([this.program, "list", "-H", "-o", "name", dataset], this.work);
    if (code === 0 || /does not exist/.test(complaint)) return code === 0;
    throw this.failure("list", complaint);
  }

  /** Empty, or a clone of `origin`. It is mounted, and gone again if it cannot be. */
  async create(dataset: string, origin?: string, properties: Record<string, string> = {}): Promise<void> {
    const options = Object.entries(properties).flatMap((pair) => ["-o", pair.join("=")]);
    await this.run(...(origin ? ["clone", ...options, origin] : ["create", ...options]), dataset);
    try {
      await this.mount(dataset);
    } catch (error) {
      await this.destroy(dataset).catch(() => {});
      throw error;
    }
  }

  /** It `waits` for another process that is mounting the same. */
  async mount(dataset: string, { waits = true } = {}): Promise<void> {
    const folder = this.folderOf(dataset);
    if (isMountPoint(folder)) return;
    makeFolder(folder, 0o700);
    let error: unknown;
    for (const pause of BUSY_PAUSES_MS) {
      error = await this.#change("mount", dataset).catch((each: unknown) => each);
      // Another process may have been first. And until this look, FUSE takes the new top folder for root's.
      if (isMountPoint(folder)) return;
      if (!waits || !says(error, /busy/)) break;
      await sleep(pause);
    }
    const advice = "Datasets in the data path must inherit their mountpoint.";
    throw error ?? new QrmiError("invalid_config", `${dataset} is not mounted at ${folder}. ${advice}`);
  }

  async unmount(dataset: string): Promise<void> {
    const folder = this.folderOf(dataset);
    if (isMountPoint(folder)) {
      // FUSE reports a closed file late, and zfs-fuse hangs for good if the unmount comes first. This call waits its turn.
      statfsSync(folder);
      await this.#change("unmount", dataset);
    }
    try {
      // This also takes the mount out of other namespaces that have a copy of it.
      rmdirSync(folder);
    } catch {}
  }

  /** With its snapshots. False if something uses it or is a clone of it. It may then be unmounted, and lack snapshots. */
  async destroy(dataset: string, { waits = true } = {}): Promise<boolean> {
    const isSnapshot = dataset.includes("@");
    const isPatient = waits || (!isSnapshot && isMountPoint(this.folderOf(dataset)));
    try {
      if (!isSnapshot) await this.unmount(dataset);
      const args = ["destroy", ...(isSnapshot ? [] : ["-r"]), dataset];
      await (isPatient ? this.#whileBusy(...args) : this.run(...args));
      return true;
    } catch (error) {
      if (says(error, /does not exist|could not find any snapshots/)) return true;
      if (says(error, /busy|dependent clones/)) return false;
      throw error;
    }
  }

  /** Renames it, unless something uses it. It then stays as it is, if ZFS will mount it again. */
  async setAside(dataset: string, aside: string): Promise<boolean> {
    const wasMounted = isMountPoint(this.folderOf(dataset));
    try {
      await this.rename(dataset, aside);
      return true;
    } catch (error) {
      if (wasMounted) await this.mount(dataset).catch(() => {});
      if (says(error, /busy/)) return false;
      throw error;
    }
  }

  /** OpenZFS frees what was destroyed in the background. zfs-fuse has done so already, and lacks this command. */
  async awaitFreeing(): Promise<void> {
    const zpool = findProgram("zpool", this.work.settings.env);
    if (zpool) await outputOf([zpool, "wait", "-t", "free", this.top.replace(/\/.*/, "")], this.work);
  }

  /** It is left unmounted. */
  async rename(from: string, to: string): Promise<void> {
    await this.unmount(from);
    await this.#whileBusy("rename", from, to);
  }

  /** Lends a name that begins with `prefix`, and destroys what has that name afterwards. */
  async withDraft<T>(prefix: string, make: (draft: string) => Promise<T>): Promise<T> {
    const draft = prefix + draftName();
    try {
      return await make(draft);
    } finally {
      // The next sweep tries again, and the error of `make` matters more.
      await this.destroy(draft).catch(() => {});
    }
  }

  /** Destroys the drafts of killed processes, where they are ours to destroy. */
  async sweep(all: readonly Dataset[], isOurs: (parent: string) => boolean): Promise<void> {
    for (const { name, ageMs } of all) {
      if (isOurs(dirname(name)) && isAbandoned(name.replace(/.*[/@]/, ""), () => ageMs))
        await this.destroy(name, { waits: false }).catch(() => {});
    }
  }

  async #change(verb: "mount" | "unmount", dataset: string): Promise<void> {
    const mounter = process.geteuid?.() === 0 ? undefined : findProgram(MOUNTER, this.work.settings.env);
    await (mounter ? runToEnd([mounter, verb, this.folderOf(dataset)], this.work) : this.run(verb, dataset));
  }

  async #whileBusy(...args: string[]): Promise<void> {
    for (const pause of BUSY_PAUSES_MS) {
      try {
        await this.run(...args);
        return;
      } catch (error) {
        if (!says(error, /busy/)) throw error;
      }
      await sleep(pause);
    }
    await this.run(...args);
  }
}

/** Without the names in it, which a user chooses. */
export const says = (error: unknown, words: RegExp): boolean =>
  error instanceof QrmiError && words.test(error.message.replace(/'[^']*'|\S*\/\S*/g, ""));
