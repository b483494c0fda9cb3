import { chmodSync, lstatSync } from "node:fs";
import { basename, dirname } from "node:path";
import { applyDifference } from "../../image/layers/difference.js";
import type { Work } from "../../image/work.js";
import { isMountPoint } from "../catalogue.js";
import { draftName } from "../draft.js";
import type { Entry } from "../templates/eviction.js";
import { claimFolder, ownName } from "../templates/ledger.js";
import { SHARED } from "../templates/shared.js";
import { ID, LAYER, type Making, type Shelf } from "../templates/shelf.js";
import { type Datasets, SOURCE, says } from "./datasets.js";
import { receiveStream } from "./stream.js";

/** Older pools take no longer value for a property. */
const MOST_SOURCE_CHARACTERS = 250;

/** A read-only dataset for each template and layer, with the snapshot that the next is a clone of. */
export class ZfsShelf implements Shelf {
  readonly backend = "zfs";
  readonly #top: string;
  readonly #shared: string | undefined;

  constructor(
    private readonly datasets: Datasets,
    private readonly work: Work,
  ) {
    this.#top = datasets.child(ownName(".templates"));
    this.#shared = process.geteuid?.() === 0 ? datasets.child(SHARED) : undefined;
  }

  snapshotOf(id: string): string {
    return `${this.#top}/${id}@pristine`;
  }

  /** Of the template that a container is a clone of. */
  idOf(origin: string | undefined): string | undefined {
    return origin && dirname(origin) === this.#top ? basename(origin).replace(/@.*/, "") : undefined;
  }

  async prepare(): Promise<void> {
    await this.#claim(this.#top, 0o700);
    await this.datasets.sweep(await this.datasets.known(), (parent) => parent === this.#top);
  }

  /** It gets its name only when it is whole. */
  async has(id: string): Promise<boolean> {
    return isMountPoint(this.#folderOf(id)) || this.datasets.has(`${this.#top}/${id}`);
  }

  async entries(isExact = false): Promise<Entry[]> {
    const all = await (isExact ? this.datasets.list() : this.datasets.known());
    const containers = all.filter(({ name }) => dirname(name) === this.datasets.top);
    return all
      .filter(({ name }) => dirname(name) === this.#top && ID.test(basename(name)))
      .map(({ name, origin, source, used }) => ({
        id: basename(name),
        parent: this.idOf(origin),
        source,
        bytes: used,
        containers: containers
          .filter((each) => this.idOf(each.origin) === basename(name))
          .map((each) => this.datasets.folderOf(each.name)),
      }));
  }

  /** What is available is within every quota above. */
  async capacity(): Promise<number> {
    const top = (await this.datasets.known()).find(({ name }) => name === this.#top);
    return top ? top.used + top.available : Number.POSITIVE_INFINITY;
  }

  canChain(): boolean {
    return this.work.settings.zfsLayerChain;
  }

  async build(id: string, source: string, making: Making): Promise<void> {
    const { datasets, work } = this;
    await datasets.withDraft(`${this.#top}/`, async (draft) => {
      const root = datasets.folderOf(draft);
      const title = source.replace(/\p{Cc}/gu, " ").slice(-MOST_SOURCE_CHARACTERS);
      if (making.kind === "layer") {
        const [parent] = making.below;
        await datasets.create(draft, parent && this.snapshotOf(parent), { [SOURCE]: title });
        await applyDifference(making.difference, root, work);
      } else if (making.recipe.stream) {
        const { file, check } = making.recipe.stream;
        await receiveStream(file, file, draft, datasets, work);
        check();
        await datasets.run("set", `${SOURCE}=${title}`, draft);
      } else {
        await datasets.create(draft, undefined, { [SOURCE]: title });
        await making.recipe.write(root);
      }
      chmodSync(root, lstatSync(root).mode | 0o700);
      await this.#seal(draft, `${this.#top}/${id}`);
    });
    // Here, where no other process tries the same. Nothing reads a layer's files.
    if (!id.startsWith(LAYER)) await this.foldersOf(id);
  }

  async destroy(id: string): Promise<boolean> {
    for (const top of [this.#shared, this.#top]) {
      if (top && (await this.datasets.has(`${top}/${id}`)) && !(await this.#destroy(`${top}/${id}`))) return false;
    }
    return true;
  }

  awaitRoom(): Promise<void> {
    return this.datasets.awaitFreeing();
  }

  async foldersOf(id: string): Promise<string[]> {
    await this.datasets.mount(`${this.#top}/${id}`);
    return [this.#folderOf(id)];
  }

  async share(id: string, open: (root: string) => void): Promise<void> {
    const shared = this.datasets.child(SHARED);
    await this.#claim(shared, 0o711);
    if (!(await this.datasets.has(`${shared}/${id}`))) {
      await this.datasets.withDraft(`${this.#top}/`, async (draft) => {
        await this.datasets.create(draft, this.snapshotOf(id));
        open(this.datasets.folderOf(draft));
        await this.#seal(draft, `${shared}/${id}`);
      });
    }
    await this.datasets.mount(`${shared}/${id}`);
  }

  /** It loses its name first, since a destroy that finds it busy has deleted its snapshot by then. */
  async #destroy(dataset: string): Promise<boolean> {
    const doomed = `${this.#top}/${draftName()}`;
    if (!(await this.datasets.setAside(dataset, doomed))) return false;
    if ((await this.datasets.destroy(doomed)) || !(await this.datasets.has(`${doomed}@pristine`))) return true;
    // It has a clone outside the store.
    await this.datasets.rename(doomed, dataset);
    await this.datasets.mount(dataset);
    return false;
  }

  #folderOf(id: string): string {
    return this.datasets.folderOf(`${this.#top}/${id}`);
  }

  /** Unmounted first, since a change of `readonly` is a remount, which no user may do. */
  async #seal(draft: string, name: string): Promise<void> {
    await this.datasets.unmount(draft);
    await this.datasets.run("set", "readonly=on", draft);
    await this.datasets.run("snapshot", `${draft}@pristine`);
    await this.datasets.rename(draft, name);
  }

  async #claim(dataset: string, mode: number): Promise<void> {
    if (!isMountPoint(this.datasets.folderOf(dataset))) {
      await this.datasets.run("create", dataset).catch((error: unknown) => {
        if (!says(error, /already exists/)) throw error;
      });
      await this.datasets.mount(dataset);
    }
    claimFolder(this.datasets.folderOf(dataset), mode);
  }
}
