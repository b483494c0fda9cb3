import { chmodSync, lstatSync, readdirSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";
import { makeFolder } from "../../host/files.js";
import type { ContainerStore } from "./container-store.js";

const ADVICE = "ENROOT_DATA_PATH chooses where containers are kept.";

/** A first dot is kept for the store's own entries. */
function isName(name: string): boolean {
  return /^[^./\p{Cc}][^/\p{Cc}]*$/u.test(name) && Buffer.byteLength(name) <= 255;
}

/** A folder for each container, as enroot keeps them. What a start does not need is loaded later. */
export class FolderStore implements ContainerStore {
  constructor(private readonly folder: string) {}

  names(): string[] {
    try {
      return readdirSync(this.folder)
        .filter((name) => this.rootOf(name))
        .sort();
    } catch (error) {
      if (codeOf(error) === "ENOENT") return [];
      throw this.#unreadable(error);
    }
  }

  rootOf(name: string): string | undefined {
    const root = join(this.folder, name);
    try {
      return isName(name) && statSync(root, { throwIfNoEntry: false })?.isDirectory() ? root : undefined;
    } catch (error) {
      throw this.#unreadable(error);
    }
  }

  require(name: string): string {
    const root = this.rootOf(name);
    if (root) return root;
    const names = this.names();
    const known = names.length > 0 && names.length <= 10 ? `There is: ${names.join(", ")}.` : "";
    const advice = known || "`qrun container list` shows them, and `qrun container create` makes one.";
    throw new QrmiError("invalid_input", `there is no container "${name}" in ${this.folder}. ${advice}`);
  }

  async add(name: string, fill: (root: string) => Promise<void>, { force = false } = {}): Promise<void> {
    if (!isName(name)) {
      const rule = 'A name has 1 to 255 bytes, no "/" and no control character, and does not begin with ".".';
      throw new QrmiError("invalid_input", `"${name}" cannot name a container. ${rule}`);
    }
    const { failedTo, withDraft } = await import("./draft.js");
    const root = join(this.folder, name);
    const isTaken = (): boolean => lstatSync(root, { throwIfNoEntry: false }) !== undefined;
    const taken = new QrmiError("conflict", `the container "${name}" exists. Choose another --name, or use --force.`);
    try {
      makeFolder(this.folder, 0o700);
      if (!force && isTaken()) throw taken;
      await withDraft(this.folder, async (draft) => {
        await fill(draft);
        // A root that its owner cannot enter would be of no use.
        chmodSync(draft, statSync(draft).mode | 0o700);
        // Each turn that fails has lost to another process's container.
        for (let isPlaced = false; !isPlaced; ) {
          if (!force && isTaken()) throw taken;
          isPlaced = await withDraft(this.folder, async (old) => {
            if (force) move(root, old, "ENOENT");
            return move(draft, root, "ENOTEMPTY", "EEXIST");
          });
        }
      });
    } catch (error) {
      throw failedTo(`make the container "${name}" in ${this.folder}`, error, ADVICE);
    }
  }

  async remove(name: string): Promise<void> {
    const root = this.require(name);
    const { draftIn, failedTo, removeTree } = await import("./draft.js");
    try {
      // Out of sight first, so that an interruption leaves no part of a container under its name.
      const doomed = draftIn(this.folder);
      if (move(root, doomed, "ENOENT")) removeTree(doomed);
    } catch (error) {
      throw failedTo(`remove the container "${name}" from ${this.folder}`, error);
    }
  }

  #unreadable(error: unknown): QrmiError {
    return new QrmiError("storage_failed", `cannot read ${this.folder}: ${causeOf(error)}. ${ADVICE}`);
  }
}

/** False if it fails with one of the `expected` codes. */
function move(from: string, to: string, ...expected: string[]): boolean {
  try {
    renameSync(from, to);
    return true;
  } catch (error) {
    if (expected.includes(codeOf(error) ?? "")) return false;
    throw error;
  }
}
