/**
 * Root's templates, for all users. A user namespace maps one user, so root's files in it can be read only as anybody's
 * can, and never written. So root shares a copy that all may read and none may change, and a user who has to write
 * makes their own template from that.
 */
import {
  chmodSync,
  closeSync,
  copyFileSync,
  existsSync,
  lchownSync,
  linkSync,
  lstatSync,
  readFileSync,
  rmdirSync,
  rmSync,
  type Stats,
  statSync,
  unlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { namesIn } from "../../../host/files.js";
import { placeIn } from "../../image/layers/folder-writer.js";
import { runToEnd } from "../../image/program.js";
import type { Work } from "../../image/work.js";
import type { Settings } from "../../settings.js";
import type { Recipe } from "../content.js";
import { copyCommand } from "../copy.js";
import { tryHold } from "./hold.js";
import { claimFolder, Ledger } from "./ledger.js";
import { type Pin, pin, pinFolder, pinsIn } from "./pins.js";
import { walk } from "./walk.js";

export const SHARED = ".shared";

/** Paths, each with the mode that it has in the image. */
type Modes = [string, number][];

/** Whether only root can change what root has put there. */
function isRoots(stats: Stats | undefined): boolean {
  return (
    stats?.isDirectory() === true && stats.uid === 0 && ((stats.mode & 0o022) === 0 || (stats.mode & 0o1000) !== 0)
  );
}

function look(path: string, how = lstatSync): Stats | undefined {
  return existsSync(path) ? how(path) : undefined;
}

export class SharedTemplates {
  readonly #ledger: Ledger;

  constructor(readonly dataPath: string) {
    this.#ledger = new Ledger(dataPath, 0);
  }

  /** With no setting, only a data path of root's that all may write to is taken to be meant for all. */
  static find({ sharedDataPath, dataPath }: Settings): SharedTemplates | undefined {
    const path = sharedDataPath ?? dataPath;
    const stats = look(path, statSync);
    return isRoots(stats) && (sharedDataPath || (stats?.mode ?? 0) & 0o002) ? new SharedTemplates(path) : undefined;
  }

  rootOf(id: string): string {
    return join(this.dataPath, SHARED, id);
  }

  lockOf(id: string): string {
    return this.#note(id, "shared");
  }

  has(id: string): boolean {
    const above = [join(this.dataPath, SHARED), this.#ledger.folder];
    if (!above.every((path) => isRoots(look(path))) || !this.#ledger.isReadable()) return false;
    // The folder of a dataset that is not mounted is empty.
    return existsSync(this.lockOf(id)) && namesIn(this.rootOf(id)).length > 0;
  }

  /** For a user: keeps it from eviction until the descriptor is closed, and tells root where their containers are. */
  hold(id: string, ownDataPath: string): number | undefined {
    const fd = this.has(id) ? tryHold(this.lockOf(id), "shared") : undefined;
    if (fd === undefined || pin(pinFolder(this.dataPath, id), ownDataPath)) return fd;
    closeSync(fd);
    return undefined;
  }

  recordOf(id: string): { source: string; modes: Modes } {
    return JSON.parse(readFileSync(this.#note(id, "json"), "utf8"));
  }

  /** For a user's own template, exactly as the image would give it. */
  recipe(id: string, work: Work): Recipe {
    const write = async (root: string): Promise<void> => {
      work.onProgress?.("copying the shared template");
      await runToEnd(copyCommand(this.rootOf(id), root), work);
      for (const [path, mode] of this.recordOf(id).modes) chmodSync(placeIn(root, path), mode);
    };
    return { write };
  }

  /** For root. */
  usersOf(id: string): Pin[] {
    return pinsIn(pinFolder(this.dataPath, id));
  }

  /** For root, on the copy before it is in its place. */
  open(id: string, source: string, root: string): void {
    writeFileSync(this.#note(id, "json"), JSON.stringify({ source, modes: openToAll(root) }));
    chmodSync(this.#note(id, "json"), 0o644);
    claimFolder(pinFolder(this.dataPath, id), 0o733);
    chmodSync(pinFolder(this.dataPath, id), 0o1733);
  }

  /** For root, once the copy is gone. Users can write in one of these folders, so nothing in it is entered. */
  forget(id: string): void {
    const folder = pinFolder(this.dataPath, id);
    try {
      for (const name of namesIn(folder)) unlinkSync(join(folder, name));
      rmdirSync(folder);
    } catch {}
    for (const kind of ["json", "shared"] as const) rmSync(this.#note(id, kind), { force: true });
  }

  #note(id: string, kind: "shared" | "json"): string {
    return join(this.#ledger.folder, `${id}.${kind}`);
  }
}

/** Makes all of it root's, readable, and neither writable nor setuid. Gives what it changed, folders after their files. */
function openToAll(root: string): Modes {
  const modes: Modes = [];
  const copies = new Map<number, Buffer>();
  const folders = new Map<string, Stats>();
  const changed: [string, Stats, number][] = [];
  walk(root, (path, stats) => {
    const forOthers = stats.isDirectory() || stats.mode & 0o100 ? 0o055 : 0o044;
    const mode = stats.isSymbolicLink() ? 0o777 : (stats.mode & 0o1755) | forOthers;
    if (stats.isDirectory()) folders.set(path, stats);
    const isDevice = stats.isBlockDevice() || stats.isCharacterDevice();
    if (mode !== (stats.mode & 0o7777) || stats.uid !== 0 || isDevice) changed.push([path, stats, mode]);
  });
  for (const [path, stats, mode] of changed) {
    const at = placeIn(root, path);
    if (stats.isSymbolicLink()) continue;
    if (!stats.isDirectory() && !stats.isFile()) {
      // A device is no use in an image, and a FIFO would connect all users.
      unlinkSync(at);
      continue;
    }
    // It may be a link to the file of root's own template, which stays as it is.
    if (stats.isFile() && stats.nlink > 1) {
      const [first, aside] = [copies.get(stats.ino), placeIn(root, `.qrmi-${process.pid}`)];
      if (!first) copyFileSync(at, aside);
      unlinkSync(at);
      linkSync(first ?? aside, at);
      rmSync(aside, { force: true });
      copies.set(stats.ino, at);
      utimesSync(at, stats.atime, stats.mtime);
    }
    lchownSync(at, 0, 0);
    chmodSync(at, mode);
    modes.push([path, stats.mode & (stats.isDirectory() ? 0o7777 : 0o1777)]);
  }
  for (const [path, { atime, mtime }] of folders) utimesSync(placeIn(root, path), atime, mtime);
  return modes;
}
