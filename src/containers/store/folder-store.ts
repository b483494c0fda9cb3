import { chmodSync, lstatSync, statSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { makeFolder } from "../../host/files.js";
import { Catalogue, checkName, DATA_ADVICE, isMountPoint, nameTaken } from "./catalogue.js";
import type { ContainerStore } from "./container-store.js";
import type { Content } from "./content.js";
import { draftIn, move, removeTree, withDraft } from "./draft.js";
import { failedTo } from "./faults.js";
import type { Templates } from "./templates/templates.js";

/** A plain copy for each container, as enroot keeps them. The other back ends build on it. */
export class FolderStore extends Catalogue implements ContainerStore {
  readonly templates: Templates | undefined = undefined;

  async add(name: string, content: Content, force: boolean): Promise<void> {
    await this.adding(name, force, () =>
      this.place(name, force, (root) => content.withRecipe((recipe) => recipe.write(root))),
    );
  }

  async remove(name: string): Promise<void> {
    const root = this.require(name);
    try {
      // Out of sight first, so that an interruption leaves no part of a container under its name.
      const doomed = draftIn(this.folder);
      if (this.#takeAway(root, doomed)) removeTree(doomed);
    } catch (error) {
      throw failedTo(`remove the container "${name}" from ${this.folder}`, error);
    }
  }

  /** Refuses what it can before `make` does any work, and explains its errors. */
  protected async adding(name: string, force: boolean, make: () => Promise<void>): Promise<void> {
    checkName(name);
    try {
      if (statSync(this.folder, { throwIfNoEntry: false })?.isDirectory() === false)
        throw new QrmiError("invalid_config", `${this.folder} is not a folder. ${DATA_ADVICE}`);
      makeFolder(this.folder, 0o700);
      this.#checkOwner(name);
      if (!force && this.isTaken(name) && !this.isRemoved(name)) throw nameTaken(name);
      await make();
    } catch (error) {
      throw failedTo(`make the container "${name}" in ${this.folder}`, error, DATA_ADVICE);
    }
  }

  /** `fill` makes the folder at the path that it is given. */
  protected async place(name: string, force: boolean, fill: (folder: string) => Promise<void>): Promise<void> {
    const root = join(this.folder, name);
    await withDraft(this.folder, async (draft) => {
      await fill(draft);
      // A root that its owner cannot enter would be of no use.
      chmodSync(draft, statSync(draft).mode | 0o700);
      // Each turn that fails has lost to another process's container.
      for (let isPlaced = false; !isPlaced; ) {
        if (!force && this.isTaken(name)) throw nameTaken(name);
        isPlaced = await withDraft(this.folder, async (old) => {
          if (force) this.#takeAway(root, old);
          return move(draft, root, "ENOTEMPTY", "EEXIST");
        });
      }
    });
  }

  /** In a folder that all may write to, each may replace only their own. */
  #checkOwner(name: string): void {
    const [owner, uid] = [lstatSync(join(this.folder, name), { throwIfNoEntry: false })?.uid, process.geteuid?.()];
    if (owner === undefined || uid === 0 || owner === uid || !(statSync(this.folder).mode & 0o1000)) return;
    throw new QrmiError("conflict", `the container "${name}" exists, and is another user's. Choose another --name.`);
  }

  #takeAway(root: string, to: string): boolean {
    if (move(root, to, "ENOENT", "EBUSY")) return true;
    if (!this.rootOf(root.slice(this.folder.length + 1)) || !isMountPoint(root)) return false;
    const advice = "If it is a container on ZFS, set ENROOT_STORAGE_BACKEND=zfs.";
    throw new QrmiError("storage_failed", `a file system is mounted on ${root}. ${advice}`);
  }
}
