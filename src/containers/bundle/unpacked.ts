/** A bundle at work, once its script has checked it and has unpacked the runtime into a folder of its own. */
import {
  chmodSync,
  chownSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { makeFolder } from "../../host/files.js";
import type { Environment } from "../../host/settings.js";
import { expand } from "../conf-files.js";
import { unpack } from "../image/squashfs/unpack.js";
import type { Work } from "../image/work.js";
import { isGone, move, removeTree, sweep, withDraft } from "../store/draft.js";
import { failedTo, isOutOfSpace } from "../store/faults.js";
import { withLock } from "../store/lock.js";
import { MANIFEST, type Manifest, SITE_FOLDER, USER_FOLDER } from "./manifest.js";

/** In a kept root. `export` leaves this folder out. */
const MARK = ".enroot/bundle";

export class UnpackedBundle {
  readonly manifest: Manifest;
  readonly #runtime: string;

  constructor(
    readonly folder: string,
    readonly file: string,
    readonly checksum: string,
  ) {
    this.#runtime = join(folder, "runtime");
    this.manifest = JSON.parse(readFileSync(join(this.#runtime, MANIFEST), "utf8"));
  }

  /** What runs its Node, for hooks. */
  get node(): string {
    return join(this.#runtime, "node", "run");
  }

  /** A bundle goes by its own drop-ins, and not by those of the machine. */
  environment(env: Environment): Environment {
    const [site, user] = [SITE_FOLDER, USER_FOLDER].map((name) => join(this.#runtime, name));
    const own = { ENROOT_SYSCONF_PATH: site, ENROOT_CONFIG_PATH: user, ENROOT_LIBRARY_PATH: undefined };
    return { ...env, ...own };
  }

  /** Deletes the folders of this machine's bundles that were killed. */
  sweep(): void {
    const spaceOf = (folder: string): string => readFileSync(join(folder, "space"), "utf8");
    const [temp, space] = [dirname(this.folder), spaceOf(this.folder)];
    sweep(temp, (name) => {
      const pid = /^qrmi-bundle-(\d+)-\w+$/.exec(name)?.[1];
      return pid !== undefined && isGone(pid) && spaceOf(join(temp, name)) === space;
    });
  }

  /** Gives the root, which goes with the bundle's folder. */
  async unpackHere(work: Work): Promise<string> {
    const root = join(this.folder, "root");
    await this.#unpack(root, work).catch((error: unknown) => {
      if (!isOutOfSpace(error)) throw error;
      const advice = "ENROOT_TEMP_PATH chooses the folder that a bundle unpacks to.";
      throw new QrmiError("storage_failed", `there is no room for the image in ${dirname(this.folder)}. ${advice}`);
    });
    return root;
  }

  targetIn(env: Environment): string {
    const { target } = this.manifest;
    const expanded = expand(target, env, "the bundle's target");
    if (expanded) return expanded;
    throw new QrmiError(
      "invalid_input",
      `the target ${target} names a variable that is not set. Set it, or give --target.`,
    );
  }

  /** Gives the root, which appears whole or not at all. One that this very bundle has left there is used as it is. */
  async keepAt(target: string, work: Work): Promise<string> {
    const root = resolve(target);
    const isThere = (): boolean => {
      const found = lstatSync(root, { throwIfNoEntry: false });
      if (!found) return false;
      // Anyone can write the mark, and would then choose what is run.
      if (!found.isDirectory() || ![0, process.geteuid?.()].includes(found.uid))
        throw new QrmiError("conflict", `${root} exists, and is not a folder of yours. Give another --target.`);
      if (readdirSync(root).length === 0) return false;
      if (existsSync(join(root, MARK)) && readFileSync(join(root, MARK), "utf8") === this.checksum) return true;
      throw new QrmiError(
        "conflict",
        `${root} exists, and is not from this bundle. Remove it, or give another --target.`,
      );
    };
    const make = async (draft: string): Promise<void> => {
      await this.#unpack(draft, work);
      removeTree(join(draft, dirname(MARK)));
      mkdirSync(join(draft, dirname(MARK)));
      writeFileSync(join(draft, MARK), this.checksum);
      if (!isThere() && !move(draft, root, "ENOTEMPTY", "EEXIST")) isThere();
    };
    try {
      if (isThere()) return root;
      makeFolder(dirname(root));
      const [lock, waiting] = [
        join(dirname(root), `.${basename(root)}.lock`),
        `waiting for another process that is unpacking ${root}`,
      ];
      await withLock(lock, work, waiting, async () => (isThere() ? undefined : withDraft(dirname(root), make)));
      return root;
    } catch (error) {
      throw failedTo(`unpack to ${root}`, error);
    }
  }

  async #unpack(root: string, work: Work): Promise<void> {
    work.onProgress?.(`unpacking ${this.manifest.name}`);
    const boot = join(this.folder, "boot");
    symlinkSync("run", join(boot, "unsquashfs"));
    const settings = { ...work.settings, env: { ...work.settings.env, PATH: boot } };
    const offset = statSync(this.file).size - this.manifest.imageBytes;
    await unpack(resolve(this.file), root, { ...work, settings }, { offset });
    if (process.geteuid?.() === 0) chownSync(root, 0, 0);
    chmodSync(root, statSync(root).mode | 0o700);
  }
}
