import { randomBytes } from "node:crypto";
import { lstatSync, rmSync, symlinkSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Readable, Writable } from "node:stream";
import { QrmiError } from "../../../core/errors.js";
import { sha256 } from "../../../host/digest.js";
import { namesIn } from "../../../host/files.js";
import type { Work } from "../../image/work.js";
import { runningContainers } from "../../start/running.js";
import { isMountPoint, nameTaken, REMOVED } from "../catalogue.js";
import type { Content } from "../content.js";
import { isAbandoned, move, sweep, withDraft } from "../draft.js";
import { failedTo } from "../faults.js";
import { FolderStore } from "../folder-store.js";
import { withSoleHold } from "../templates/hold.js";
import { linkAt } from "../templates/ledger.js";
import { Templates } from "../templates/templates.js";
import { CONTAINER, type Dataset, Datasets, says } from "./datasets.js";
import { receiveStream, sendStream } from "./stream.js";
import { ZfsShelf } from "./zfs-shelf.js";

const NAMED = ".named-";
const REPLACED = ".replaced-";

/** ZFS takes few characters, and not the "+" of enroot's names. Such a container is a link to a hidden dataset. */
function datasetName(name: string): string {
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
        this.#place(name, force, (own, mark) =>
          this.datasets.run("clone", "-o", mark, this.#shelf.snapshotOf(id), own),
        ),
      ),
    );
  }

  /** Makes a container of a stream, with no template. `open` is called only if the name will do. */
  async receive(name: string, force: boolean, title: string, open: () => Readable): Promise<void> {
    const { datasets } = this;
    await this.adding(name, force, () =>
      datasets.withDraft(`${datasets.top}/`, async (draft) => {
        await receiveStream(open(), title, draft, datasets, this.work);
        await this.#place(name, force, async (own, mark) => {
          await datasets.run("set", mark, draft);
          await datasets.rename(draft, own);
        });
      }),
    );
  }

  /** A dataset's bare mount point must not pass for its files. */
  async mount(name: string): Promise<void> {
    const dataset = this.#find(name, await this.datasets.known());
    if (dataset) await this.datasets.mount(dataset.name);
  }

  /** Gives what sends the container, with its changes. */
  async sender(name: string): Promise<(output: Writable) => Promise<void>> {
    this.require(name);
    const dataset = this.#find(name, await this.datasets.list());
    if (dataset) return (output) => sendStream(dataset.name, output, this.datasets, this.work);
    const advice = "Export it as a squashfs file, and create it again from that.";
    throw new QrmiError("invalid_input", `the container "${name}" is a plain folder, and no ZFS dataset. ${advice}`);
  }

  override async remove(name: string): Promise<void> {
    await this.#alone(async () => {
      this.require(name);
      const all = await this.datasets.list();
      const dataset = this.#find(name, all);
      if (!dataset) return super.remove(name);
      checkDisposable(name, dataset, all);
      await this.#retire(dataset.name, dataset.origin, name);
      this.#unlink(name);
    });
  }

  /** `make` gives the dataset its name and its `mark`, in one step. Until it is mounted, the old one can come back. */
  async #place(name: string, force: boolean, make: (own: string, mark: string) => Promise<unknown>): Promise<void> {
    const { datasets } = this;
    const [last, root] = [datasetName(name), join(this.folder, name)];
    const [own, aside] = [datasets.child(last), datasets.child(REPLACED + randomBytes(8).toString("hex"))];
    await this.#alone(async () => {
      this.work.signal?.throwIfAborted();
      const all = await datasets.list();
      const old = all.find((each) => each.name === own);
      const isRemoved = this.isRemoved(last);
      const isLeftOver = old ? isRemoved : linkAt(root) === last;
      if (!force && (old || this.isTaken(name)) && !isLeftOver) throw nameTaken(name);
      this.#checkUnclaimed(name, last);
      if (old) {
        checkDisposable(name, old, all);
        if (isRemoved || this.#isRunning(name) || !(await datasets.setAside(own, aside))) {
          const why = "is still in use, and until then ZFS cannot replace it";
          throw new QrmiError("conflict", `the old container "${name}" ${why}. Stop it, or choose another --name.`);
        }
      }
      await withDraft(this.folder, async (former) => {
        const isLinked = linkAt(root) === last;
        let isMade = false;
        try {
          if (!isLinked) move(root, former, "ENOENT");
          // The link comes first: while it leads nowhere, it is no container.
          if (!isLinked && last !== name) symlinkSync(last, root);
          await make(own, `${CONTAINER}=${last}`);
          isMade = true;
          await datasets.mount(own);
        } catch (error) {
          if (isMade) await datasets.destroy(own).catch(() => {});
          if (!isLinked) this.#unlink(name);
          move(former, root, "ENOENT");
          await this.#mendAll().catch(() => {});
          throw says(error, /already exists/) ? nameTaken(name) : error;
        }
      });
      if (old) await this.#retire(aside, old.origin, basename(aside));
    });
  }

  /** A link that has been renamed still leads to the dataset of its first name. */
  #checkUnclaimed(name: string, dataset: string): void {
    if (!dataset.startsWith(NAMED)) return;
    const other = this.names().find((each) => each !== name && linkAt(join(this.folder, each)) === dataset);
    if (other === undefined) return;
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

  #isRunning(name: string): boolean {
    return runningContainers().some(({ root }) => root === join(this.folder, name));
  }

  /**
   * ZFS cannot destroy a container that is in use. That one is hidden, and goes at a later use of the store. Its
   * template's warm time begins now.
   */
  async #retire(dataset: string, origin: string | undefined, name: string): Promise<void> {
    const id = this.#shelf.idOf(origin);
    if (id) this.templates.ledger.touch(id);
    if (!this.#isRunning(name) && (await this.datasets.destroy(dataset))) return;
    symlinkSync(name, join(this.folder, REMOVED + basename(dataset)));
  }

  /** Finishes, or takes back, what killed processes have left half done, and destroys what was in use at its removal. */
  async #mend(): Promise<void> {
    const all = await this.datasets.list();
    await this.datasets.sweep(all, (parent) => parent === this.datasets.top);
    sweep(this.folder, isAbandoned);
    if (this.#unfinished(all).length + this.#removed().length > 0) await this.#alone(() => this.#mendAll());
  }

  #removed(): string[] {
    return namesIn(this.folder).flatMap((name) => /^\.removed-(\.?[\w:-][\w.:-]*)$/.exec(name)?.[1] ?? []);
  }

  #unfinished(all: readonly Dataset[]): Dataset[] {
    return all.filter(({ name, container }) => {
      const last = basename(name);
      if (dirname(name) !== this.datasets.top || container === undefined || this.isRemoved(last)) return false;
      return last.startsWith(REPLACED) || (last === container && !isMountPoint(this.datasets.folderOf(name)));
    });
  }

  /** One that cannot be mended now must not stop all work on the others. */
  async #mendAll(): Promise<void> {
    const { datasets } = this;
    const finish = async (last: string): Promise<void> => {
      const mark = join(this.folder, REMOVED + last);
      // In a data path of several users, another's mark is no order.
      if (lstatSync(mark).uid !== process.geteuid?.() || this.#isRunning(linkAt(mark) ?? last)) return;
      if (await datasets.destroy(datasets.child(last), { waits: false })) rmSync(mark);
    };
    const restore = async ({ name, container = "", origin }: Dataset): Promise<void> => {
      const own = datasets.child(basename(container));
      if (name !== own && (await datasets.has(own))) return this.#retire(name, origin, basename(name));
      if (name !== own) await datasets.rename(name, own);
      return datasets.mount(own, { waits: false });
    };
    for (const last of this.#removed()) await finish(last).catch(() => {});
    for (const dataset of this.#unfinished(await datasets.list())) await restore(dataset).catch(() => {});
  }

  /** A change of names takes several commands. */
  #alone(job: () => Promise<void>): Promise<void> {
    const { ledger } = this.templates;
    ledger.prepare();
    return withSoleHold(join(ledger.folder, "names"), this.work, "waiting for another change to the store", job);
  }
}

function checkDisposable(name: string, dataset: Dataset, all: readonly Dataset[]): void {
  if (all.some((each) => dirname(each.name) === dataset.name))
    throw new QrmiError("conflict", `"${name}" has datasets of its own, as a user's store has, so it is kept.`);
  if (dataset.container === undefined)
    throw new QrmiError("conflict", `qrun did not make ${dataset.name}, so it is kept. \`zfs destroy\` deletes it.`);
}
