import {
  chmodSync,
  closeSync,
  mkdirSync,
  openSync,
  realpathSync,
  renameSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { QrmiError } from "../../../core/errors.js";
import { outputOf } from "../../image/program.js";
import type { Work } from "../../image/work.js";
import { addon, launcherCommand } from "../../runtime/launcher.js";
import { callerIdentity, openingSteps, ROOTFS } from "../../runtime/namespaces.js";
import { type Driver, writingSteps } from "../../runtime/overlay.js";
import { folder as folderStep } from "../../runtime/plan.js";
import { whyNoFuse } from "../../runtime/squashfs.js";
import type { Content } from "../content.js";
import { withDraft } from "../draft.js";
import { isOutOfSpace } from "../faults.js";
import { FolderStore } from "../folder-store.js";
import { ownName } from "../templates/ledger.js";
import { SharedTemplates } from "../templates/shared.js";
import { type Template, Templates } from "../templates/templates.js";
import { MARKER, markerText, type OverlayContainer, overlayAt, templateIdAt } from "./container.js";
import { OverlayShelf } from "./overlay-shelf.js";

/** Relative within the store, which can then be moved as a whole. */
const linkTo = ({ id, isShared, folders: [root = ""] }: Template): string =>
  isShared ? root : join("..", ownName(".templates"), id);

/** A container is an empty folder for its changes, which a start lays over the template. */
export class OverlayStore extends FolderStore {
  override readonly templates: Templates;

  constructor(private readonly work: Work) {
    const { dataPath } = work.settings;
    super(dataPath);
    this.templates = new Templates(new OverlayShelf(dataPath, work), dataPath, work);
  }

  override async add(name: string, content: Content, force: boolean): Promise<void> {
    await this.adding(name, force, async () => {
      const driver = await this.#findDriver().catch(async (error: unknown) => {
        if (!isOutOfSpace(error)) throw error;
        await this.templates.stock.evict("unused");
        return this.#findDriver();
      });
      await this.templates.use(content, "reading", (template) =>
        this.place(name, force, async (folder) => {
          makeFolders(folder, ["changes", "work"]);
          // The top layer gives an overlay's root its mode and times.
          const { mode, atime, mtime } = statSync(template.folders[0] ?? "");
          chmodSync(join(folder, "changes"), mode);
          utimesSync(join(folder, "changes"), atime, mtime);
          symlinkSync(linkTo(template), join(folder, "template"));
          writeFileSync(join(folder, MARKER), markerText(driver));
        }),
      );
    });
  }

  /** Its template's warm time begins now. */
  override async remove(name: string): Promise<void> {
    const id = templateIdAt(this.require(name));
    if (id) this.templates.ledger.touch(id);
    await super.remove(name);
  }

  /** By a trial, as it depends on the kernel and on the store's file system. Better now than at the first write. */
  async #findDriver(): Promise<Driver> {
    const { settings } = this.work;
    const noFuse = whyNoFuse("fuse-overlayfs", settings.env);
    if (!settings.nativeOverlayfs && noFuse)
      throw new QrmiError("containers_unavailable", `ENROOT_NATIVE_OVERLAYFS is off, but ${noFuse}.`);
    if (!settings.nativeOverlayfs) return "fuse";
    const { code, complaint } = await withDraft(this.folder, async (folder) => {
      // A folder in the place of a deleted one needs an extended attribute, which the mount alone does not.
      makeFolders(folder, ["changes", "work", "lower", "lower/again"]);
      addon().whiteOut(Buffer.from(join(folder, "changes", "again")));
      const mounting = writingSteps(
        { folder, driver: "kernel", layers: [join(folder, "lower")] },
        this.folder,
        settings,
      );
      const { failure = "", advice } = mounting.at(-1) ?? {};
      const writing = { ...folderStep(`${ROOTFS}/again`), failure, advice };
      const { file, args } = launcherCommand([...openingSteps(callerIdentity()), ...mounting, writing]);
      return outputOf([file, ...args], this.work);
    });
    if (code === 0) return "kernel";
    if (!noFuse && /cannot lay/.test(complaint) && !isOutOfSpace(new Error(complaint))) return "fuse";
    const advice = `ENROOT_STORAGE_BACKEND=dir needs no overlay${noFuse ? `, and ${noFuse}` : ""}.`;
    throw new QrmiError("containers_unavailable", `${complaint.replace(/^qrun: /, "")}. ${advice}`);
  }
}

function makeFolders(folder: string, names: readonly string[]): void {
  for (const name of ["", ...names]) mkdirSync(join(folder, name), 0o700);
}

/**
 * Before its first write or export, a container on root's template moves to a copy of the user's own. It has no changes
 * yet. Gives the container that then has that folder.
 */
export async function withOwnTemplate(folder: string, work: Work): Promise<OverlayContainer | undefined> {
  // By descriptor, since another container may take its name during the copy.
  const fd = openSync(folder, "r");
  try {
    const [held, dataPath] = [`/proc/self/fd/${fd}`, dirname(realpathSync(folder))];
    const { template, isShared } = overlayAt(held) ?? {};
    if (!template || !isShared) return overlayAt(folder);
    const [id, shared] = [basename(template), new SharedTemplates(dirname(dirname(template)))];
    const content: Content = {
      source: shared.recordOf(id).source,
      key: async () => id,
      withRecipe: (use) => use(shared.recipe(id, work)),
    };
    await new Templates(new OverlayShelf(dataPath, work), dataPath, work, shared).use(content, "writing", (own) =>
      withDraft(held, async (link) => {
        chmodSync(join(held, "changes"), statSync(own.folders[0] ?? "").mode);
        symlinkSync(linkTo(own), link);
        renameSync(link, join(held, "template"));
      }),
    );
  } finally {
    closeSync(fd);
  }
  return withOwnTemplate(folder, work);
}
