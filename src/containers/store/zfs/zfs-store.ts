import { rmSync, symlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Readable, Writable } from "node:stream";
import { QrmiError } from "../../../core/errors.js";
import { sha256 } from "../../../host/digest.js";
import type { Work } from "../../image/work.js";
import { nameTaken } from "../catalogue.js";
import type { Content } from "../content.js";
import { failedTo, move, withDraft } from "../draft.js";
import { FolderStore, isMountPoint } from "../folder-store.js";
import { withSoleHold } from "../templates/hold.js";
import { linkAt } from "../templates/ledger.js";
import { Templates } from "../templates/templates.js";
import { type Dataset, Datasets, REMOVED } from "./datasets.js";
import { receiveStream, sendStream } from "./stream.js";
import { ZfsShelf } from "./zfs-shelf.js";

const NAMED = ".named-";

/** ZFS takes few characters, and not the "+" of enroot's names. Such a container is a link to a hidden dataset. */
export function datasetName(name: string): string {
  if (/^[\w.:-]{1,100}$/.test(name)) return name;
  return `${NAMED}${name.replace(/[^\w.:-]/gu, "_").slice(0, 60)}-${sha256(name).slice(0, 16)}`;
}

/** A container is a clone of its template's snapshot. A plain folder that was there before stays a container too. */
export class ZfsStore extends FolderStore {
  override readonly templates: Templates;
  readonly #shelf: ZfsShelf;

  private constructor(
    private readonly datasets: Datasets,
    private readonly work: Work,
  ) {
    super(work.settings.dataPath);
    this.#shelf = new ZfsShelf(datasets, work);
    this.templates = new Templates(this.#shelf, this.folder, work);
  }

  static async open(work: Work): Promise<ZfsStore> {
    if (work.settings.storageBackend !== "zfs")
      throw new QrmiError("invalid_config", "ZFS streams and zfs:// need ENROOT_STORAGE_BACKEND=zfs.");
    const store = new ZfsStore(await Datasets.open(work), work);
    await store.#mend().catch((error: unknown) => {
      throw failedTo(`use ${store.folder}`, error);
    });
    return store;
  }

  override async add(name: string, content: Content, force: boolean): Promise<void> {
    await this.adding(name, force, () =>
      this.templates.use(content, "writing", ({ id }) =>
        this.#place(name, force, (draft) => this.datasets.run("clone", this.#shelf.snapshotOf(id), draft)),
      ),
    );
  }

  /** Makes a container of a stream, with no template. `open` is called only if the name will do. */
  async receive(name: string, force: boolean, title: string, open: () => Readable): Promise<void> {
    await this.adding(name, force, () =>
      this.#place(name, force, (draft) => receiveStream(open(), title, draft, this.datasets, this.work)),
    );
  }

  /** Gives what sends the container, with its changes. */
  async sender(name: string): Promise<(output: Writable) => Promise<void>> {
    this.require(name);
    const dataset = this.#find(name, await this.datasets.list());
    if (dataset) return (output) => sendStream(dataset.name, output, this.datasets, this.work);
    const advice = "Export it as a squashfs file, and create it again from that.";
    throw new QrmiError("invalid_input", `the container "${name}" is a plain folder, and no ZFS dataset. ${advice}`);
  }

  /** ZFS cannot destroy a container that is running. It then loses its name, and goes at a later use of the store. */
  override async remove(name: string): Promise<void> {
    await this.#alone(async () => {
      this.require(name);
      const dataset = this.#find(name, await this.datasets.list());
      if (!dataset) return super.remove(name);
      if (!(await this.#destroy(name, dataset))) {
        await this.datasets.run("set", "canmount=off", dataset.name);
        await this.datasets.run("set", `${REMOVED}=yes`, dataset.name);
      }
      this.#unlink(name);
    });
  }

  /** `make` makes the dataset under a hidden name. */
  async #place(name: string, force: boolean, make: (draft: string) => Promise<unknown>): Promise<void> {
    const { datasets } = this;
    const [own, root] = [datasets.child(datasetName(name)), join(this.folder, name)];
    await datasets.withDraft(`${datasets.top}/`, async (draft) => {
      await make(draft);
      await this.#alone(async () => {
        this.work.signal?.throwIfAborted();
        const old = (await datasets.list()).find((each) => each.name === own);
        // A link that has been renamed still leads to this dataset.
        const isLeftOver = old?.isRemoved ?? linkAt(root) === basename(own);
        if (!force && (old || this.isTaken(name)) && !isLeftOver) throw nameTaken(name);
        this.#checkUnclaimed(name, basename(own));
        if (old && !(await this.#destroy(name, old))) {
          if (!old.isRemoved) await datasets.mount(own);
          const why = "is still in use, or has clones, and until then ZFS cannot replace it";
          throw new QrmiError("conflict", `the old container "${name}" ${why}. Stop it, or choose another --name.`);
        }
        await withDraft(this.folder, async (aside) => {
          move(root, aside, "ENOENT");
          // The link comes first: while it leads nowhere, it is no container.
          if (basename(own) !== name) symlinkSync(basename(own), root);
          try {
            await datasets.rename(draft, own);
            await datasets.mount(own);
          } catch (error) {
            await datasets.destroy(own).catch(() => {});
            this.#unlink(name);
            move(aside, root, "ENOENT");
            throw error;
          }
        });
      });
    });
  }

  #checkUnclaimed(name: string, dataset: string): void {
    const other = this.names().find((each) => each !== name && linkAt(join(this.folder, each)) === dataset);
    if (other === undefined || !dataset.startsWith(NAMED)) return;
    throw new QrmiError(
      "conflict",
      `"${name}" was renamed to "${other}", which still has its dataset. Choose another --name.`,
    );
  }

  #find(name: string, all: readonly Dataset[]): Dataset | undefined {
    const link = linkAt(join(this.folder, name));
    return all.find((each) => each.name === this.datasets.child(link?.startsWith(NAMED) ? basename(link) : name));
  }

  #unlink(name: string): void {
    if (linkAt(join(this.folder, name))?.startsWith(NAMED)) rmSync(join(this.folder, name));
  }

  /** Its template's warm time begins now. */
  async #destroy(name: string, { name: dataset, origin }: Dataset): Promise<boolean> {
    if ((await this.datasets.list()).some((each) => dirname(each.name) === dataset))
      throw new QrmiError("conflict", `"${name}" has datasets of its own, as a user's store has, so it is kept.`);
    const id = this.#shelf.idOf(origin);
    if (id) this.templates.ledger.touch(id);
    return this.datasets.destroy(dataset);
  }

  /** Finishes what killed processes have left half done. */
  async #mend(): Promise<void> {
    const { datasets } = this;
    const isHere = (parent: string): boolean => parent === datasets.top;
    const pending = (all: readonly Dataset[]): Dataset[] =>
      all.filter(({ name, origin, isRemoved }) => {
        if (!isHere(dirname(name)) || name.includes("@") || name.endsWith(".draft")) return false;
        return isRemoved || (this.#shelf.idOf(origin) !== undefined && !isMountPoint(datasets.folderOf(name)));
      });
    const all = await datasets.list();
    await datasets.sweep(all, isHere);
    if (pending(all).length === 0) return;
    await this.#alone(async () => {
      for (const { name, isRemoved } of pending(await datasets.list()))
        await (isRemoved ? datasets.destroy(name) : datasets.mount(name)).catch(() => {});
    });
  }

  /** A change of names takes several commands. */
  #alone(job: () => Promise<void>): Promise<void> {
    const { ledger } = this.templates;
    ledger.prepare();
    return withSoleHold(join(ledger.folder, "names"), this.work, "waiting for another change to the store", job);
  }
}
