import { lstatSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";

export const DATA_ADVICE = "ENROOT_DATA_PATH chooses where containers are kept.";

/** Beside a dataset that has been removed but is still in use. The link holds the name under which that runs. */
export const REMOVED = ".removed-";

/** A first dot is kept for the store's own entries. */
function isName(name: string): boolean {
  return /^[^./\p{Cc}][^/\p{Cc}]*$/u.test(name) && Buffer.byteLength(name) <= 255;
}

export function checkName(name: string): void {
  if (isName(name)) return;
  const rule = 'A name has 1 to 255 bytes, no "/" and no control character, and does not begin with ".".';
  throw new QrmiError("invalid_input", `"${name}" cannot name a container. ${rule}`);
}

export const nameTaken = (name: string): QrmiError =>
  new QrmiError("conflict", `the container "${name}" exists. Choose another --name, or use --force.`);

/** Whether another file system is mounted there. */
export function isMountPoint(path: string): boolean {
  const [own, above] = [path, `${path}/..`].map((each) => statSync(each, { throwIfNoEntry: false }));
  return own !== undefined && own.dev !== above?.dev;
}

/** Every back end shows a container as a folder in the data path, so finding one needs none of them. */
export class Catalogue {
  constructor(readonly folder: string) {}

  /** In order. */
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
      const isFolder = isName(name) && statSync(root, { throwIfNoEntry: false })?.isDirectory();
      return isFolder && !this.isRemoved(name) ? root : undefined;
    } catch (error) {
      throw this.#unreadable(error);
    }
  }

  /** The same, but an unknown name is an error. */
  require(name: string): string {
    const root = this.rootOf(name);
    if (root) return root;
    const names = this.names();
    const known = names.length > 0 && names.length <= 10 ? `There is: ${names.join(", ")}.` : "";
    const advice = known || "`qrun container list` shows them, and `qrun container create` makes one.";
    throw new QrmiError("invalid_input", `there is no container "${name}" in ${this.folder}. ${advice}`);
  }

  /** Whether anything has that name, be it a container or not. */
  isTaken(name: string): boolean {
    return lstatSync(join(this.folder, name), { throwIfNoEntry: false }) !== undefined;
  }

  isRemoved(name: string): boolean {
    const mark = REMOVED + name;
    return (
      Buffer.byteLength(mark) <= 255 && lstatSync(join(this.folder, mark), { throwIfNoEntry: false }) !== undefined
    );
  }

  #unreadable(error: unknown): QrmiError {
    return new QrmiError("storage_failed", `cannot read ${this.folder}: ${causeOf(error)}. ${DATA_ADVICE}`);
  }
}

/** Whether this container may be a dataset that is not mounted. */
export const mayBeUnmounted = (
  root: string,
  settings: { readonly storageBackend: string; readonly dataPath: string },
): boolean =>
  settings.storageBackend === "zfs" &&
  dirname(root) === settings.dataPath &&
  !isMountPoint(root) &&
  isMountPoint(settings.dataPath);

export const openCatalogue = ({ dataPath }: { readonly dataPath: string }): Catalogue => new Catalogue(dataPath);
