import {
  chmodSync,
  existsSync,
  lchownSync,
  linkSync,
  lstatSync,
  mkdirSync,
  realpathSync,
  statfsSync,
  unlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { getSystemErrorMap } from "node:util";
import { codeOf, QrmiError } from "../../../core/errors.js";
import { namesIn } from "../../../host/files.js";
import { placeIn, writeFolder } from "../../image/layers/folder-writer.js";
import { runToEnd } from "../../image/program.js";
import type { Work } from "../../image/work.js";
import { addon } from "../../runtime/launcher.js";
import { draftIn, isAbandoned, move, removeTree, sweep, withDraft } from "../draft.js";
import { bytesOf, type Entry } from "../templates/eviction.js";
import { claimFolder, ownName } from "../templates/ledger.js";
import { SHARED } from "../templates/shared.js";
import { ID, type Making, type Shelf } from "../templates/shelf.js";
import { bytesOnDisk, childrenOf } from "../templates/walk.js";
import { containersIn, layersOf, readRecord, type TemplateRecord } from "./container.js";

/** Docker's own limit. The paths of this many still fit in a mount's options. */
const MOST_LAYERS = 127;

/** A folder for each template and layer. A layer holds only what it changes, as overlayfs reads it. */
export class OverlayShelf implements Shelf {
  readonly backend = "overlay";
  readonly folder: string;
  readonly #shared: string | undefined;

  constructor(
    private readonly dataPath: string,
    private readonly work: Work,
  ) {
    this.folder = join(dataPath, ownName(".templates"));
    this.#shared = process.geteuid?.() === 0 ? join(dataPath, SHARED) : undefined;
  }

  async prepare(): Promise<void> {
    claimFolder(this.folder, 0o700);
    for (const folder of [this.dataPath, this.folder]) sweep(folder, isAbandoned);
  }

  async has(id: string): Promise<boolean> {
    return existsSync(join(this.folder, id));
  }

  async entries(): Promise<Entry[]> {
    const ids = namesIn(this.folder).filter((name) => ID.test(name));
    if (ids.length === 0) return [];
    const [containers, real] = [containersIn(this.dataPath), realpathSync(this.folder)];
    return ids.flatMap((id) => {
      let record: TemplateRecord = { source: "(damaged)", bytes: 0, below: [] };
      try {
        record = readRecord(join(this.folder, id));
      } catch (error) {
        if (!existsSync(join(this.folder, id))) return [];
        if (codeOf(error) !== "ENOENT" && !(error instanceof SyntaxError)) throw error;
      }
      const { source, bytes, below } = record;
      return { id, parent: below[0], source, bytes, containers: containers.get(join(real, id)) ?? [] };
    });
  }

  async capacity(used: number): Promise<number> {
    const { bavail, bsize } = statfsSync(this.folder);
    return Math.min(this.work.settings.templateQuota, used + bavail * bsize);
  }

  /** Not every file system takes a whiteout. */
  canChain(layers: number): boolean {
    const trial = draftIn(this.folder);
    const hasWhiteouts = addon().whiteOut(Buffer.from(trial)) === 0;
    if (hasWhiteouts) unlinkSync(trial);
    return hasWhiteouts && layers <= MOST_LAYERS;
  }

  async build(id: string, source: string, making: Making): Promise<void> {
    await withDraft(this.folder, async (draft) => {
      const root = join(draft, "root");
      mkdirSync(draft, 0o700);
      if (making.kind === "whole") await making.recipe.write(root);
      else {
        const { listing, gone } = making.difference;
        await writeFolder(listing, root, this.work, () => whiteOut(root, gone));
      }
      chmodSync(root, lstatSync(root).mode | 0o700);
      const record = { source, bytes: bytesOnDisk(root), below: making.kind === "layer" ? making.below : [] };
      await this.#checkQuota(record);
      writeFileSync(join(draft, "record.json"), `${JSON.stringify(record)}\n`);
      await this.#commit(draft, join(this.folder, id));
    });
  }

  async destroy(id: string): Promise<boolean> {
    for (const folder of [this.#shared, this.folder]) {
      const doomed = draftIn(this.folder);
      if (folder && move(join(folder, id), doomed, "ENOENT")) removeTree(doomed);
    }
    return true;
  }

  async foldersOf(id: string): Promise<string[]> {
    return layersOf(join(this.folder, id));
  }

  async share(id: string, open: (root: string) => void): Promise<void> {
    const shared = join(this.dataPath, SHARED);
    claimFolder(shared, 0o711);
    await withDraft(this.folder, async (draft) => {
      linkMerged(await this.foldersOf(id), draft, "");
      open(draft);
      await this.#commit(draft, join(shared, id));
    });
  }

  async #checkQuota({ source, bytes }: TemplateRecord): Promise<void> {
    const { templateQuota, variables } = this.work.settings;
    if (bytesOf(await this.entries()) + bytes <= templateQuota) return;
    const limit = `ENROOT_TEMPLATE_QUOTA is ${variables.ENROOT_TEMPLATE_QUOTA}`;
    throw new QrmiError("storage_failed", `cannot keep a template of ${source}: quota exceeded, as ${limit}.`);
  }

  /** After a power cut, a template must not have its name and lack its data. Without locks, a rival may have been first. */
  async #commit(draft: string, place: string): Promise<void> {
    await runToEnd(["sync", "--file-system", draft], this.work);
    move(draft, place, "ENOTEMPTY", "EEXIST");
  }
}

function whiteOut(root: string, paths: readonly string[]): void {
  for (const path of paths) {
    const errno = -addon().whiteOut(placeIn(root, path));
    if (errno === 0) continue;
    const [code = "Unknown system error", cause] = getSystemErrorMap().get(errno) ?? [];
    throw Object.assign(new Error(`${code}: ${cause}, mknod`), { code, errno });
  }
}

/** Makes at `root` what the layers show together at `path`, of new folders and of hard links to their files. */
function linkMerged(layers: readonly string[], root: string, path: string): void {
  const look = (layer: string) => lstatSync(placeIn(layer, path));
  const [top = ""] = layers;
  const [stats, at] = [look(top), placeIn(root, path)];
  if (!stats.isDirectory()) {
    if (!stats.isCharacterDevice()) linkSync(placeIn(top, path), at);
    return;
  }
  const having = new Map<string, string[]>();
  for (const layer of layers) {
    if (!look(layer).isDirectory()) break;
    for (const child of childrenOf(layer, path)) having.set(child, [...(having.get(child) ?? []), layer]);
  }
  mkdirSync(at, 0o700);
  for (const [child, theirs] of having) linkMerged(theirs, root, child);
  lchownSync(at, 0, 0);
  chmodSync(at, stats.mode);
  utimesSync(at, stats.atime, stats.mtime);
}
