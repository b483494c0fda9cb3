/** One user's notes beside their templates: locks, times of use and the digests of files. None holds any content. */
import { chmodSync, lstatSync, readlinkSync, rmSync, symlinkSync, utimesSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, QrmiError } from "../../../core/errors.js";
import { ifThere, makeFolder, namesIn } from "../../../host/files.js";
import type { Digests } from "../content.js";
import { ID } from "./shelf.js";

/** Of this folder, and of the templates' own. */
const FORMAT = 1;

const ownId = (): number => process.geteuid?.() ?? 0;

/** Several users may have one data path. */
export const ownName = (name: string, uid = ownId()): string => (uid === 0 ? name : `${name}-${uid}`);

export const linkAt = (path: string): string | undefined => ifThere(() => readlinkSync(path));

/** Makes the folder if need be. Whoever else could write to it could choose what its owner runs. */
export function claimFolder(path: string, mode: number): void {
  makeFolder(path, mode);
  const found = lstatSync(path);
  if (!found.isDirectory() || found.uid !== ownId()) {
    const advice = "Have it removed, or set ENROOT_DATA_PATH to a folder of your own.";
    throw new QrmiError("permission_denied", `${path} is not a folder of yours, so it cannot be trusted. ${advice}`);
  }
  if ((found.mode & 0o777) !== mode) chmodSync(path, mode);
}

export class Ledger implements Digests {
  readonly folder: string;

  constructor(dataPath: string, uid = ownId()) {
    this.folder = join(dataPath, ownName(".ledger", uid));
  }

  /** Root's has the locks of shared templates, which a user reaches by their names. */
  prepare(): void {
    claimFolder(this.folder, ownId() === 0 ? 0o711 : 0o700);
    if (this.#format() === undefined) this.#link("format", String(FORMAT));
    if (!this.isReadable())
      throw new QrmiError("invalid_config", `the templates beside ${this.folder} are of a newer QRMI. Upgrade.`);
  }

  /** One user's templates in one data path are all of one back end. */
  claimFor(backend: string): void {
    const path = join(this.folder, "backend");
    if (![backend, undefined].includes(linkAt(path)) && this.ids().length === 0) rmSync(path, { force: true });
    if (linkAt(path) === undefined) this.#link("backend", backend);
    if (this.isFor(backend)) return;
    const advice = "Remove its containers and prune them under that setting, or choose another ENROOT_DATA_PATH.";
    throw new QrmiError(
      "invalid_config",
      `${dirname(this.folder)} has templates of ENROOT_STORAGE_BACKEND=${linkAt(path)}. ${advice}`,
    );
  }

  isFor(backend: string): boolean {
    return this.isReadable() && linkAt(join(this.folder, "backend")) === backend;
  }

  isReadable(): boolean {
    return this.#format() === String(FORMAT);
  }

  /** Its time of change is the template's last use. */
  lockOf(id: string): string {
    return join(this.folder, `${id}.lock`);
  }

  touch(id: string): void {
    const now = new Date();
    try {
      utimesSync(this.lockOf(id), now, now);
    } catch {
      // It has been evicted, or the disk is full. At worst it counts as older than it is.
    }
  }

  lastUsedMs(id: string): number {
    return lstatSync(this.lockOf(id), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  }

  /** Those that have a lock, as one has whose making was cut short. */
  ids(): string[] {
    const stems = namesIn(this.folder).map((name) => name.replace(/\.lock$/, ""));
    return stems.filter((stem) => ID.test(stem));
  }

  recall(fingerprint: string): string | undefined {
    return linkAt(join(this.folder, `${fingerprint}.digest`));
  }

  remember(fingerprint: string, key: string): void {
    this.#link(`${fingerprint}.digest`, key);
  }

  /** For the one who holds its lock alone. */
  forget(id: string): void {
    for (const name of namesIn(this.folder)) {
      if (name.endsWith(".digest") && linkAt(join(this.folder, name)) === id)
        rmSync(join(this.folder, name), { force: true });
    }
    rmSync(this.lockOf(id), { force: true });
  }

  #format(): string | undefined {
    return linkAt(join(this.folder, "format"));
  }

  /** A symlink is written in one step, and needs no block of a full disk. */
  #link(name: string, value: string): void {
    try {
      symlinkSync(value, join(this.folder, name));
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
    }
  }
}
