/**
 * An image is unpacked once, as a template, and each container is a clone of that. Whoever uses a template shares its
 * lock, and whoever makes or evicts it has that lock alone.
 */
import { closeSync, existsSync, realpathSync } from "node:fs";
import { QrmiError } from "../../../core/errors.js";
import { makeFolder } from "../../../host/files.js";
import { differenceOf } from "../../image/layers/difference.js";
import type { Listing } from "../../image/layers/listing.js";
import type { Work } from "../../image/work.js";
import { DATA_ADVICE } from "../catalogue.js";
import type { Content, Recipe } from "../content.js";
import { failedTo, isOutOfSpace } from "../faults.js";
import { patience, shareHold, tryHold, withSoleHold } from "./hold.js";
import { Ledger } from "./ledger.js";
import { SharedTemplates } from "./shared.js";
import { LAYER, type Shelf } from "./shelf.js";
import { Stock } from "./stock.js";

export interface Template {
  readonly id: string;
  /** From the top down. */
  readonly folders: readonly string[];
  /** Root's, which can be read but not written. */
  readonly isShared: boolean;
  /** It is live for as long as any process has this open. */
  readonly lock: { readonly path: string; readonly fd: number };
}

/** Only for reading will root's do. */
export type Purpose = "reading" | "writing";

export class Templates {
  readonly ledger: Ledger;
  readonly stock: Stock;
  /** Root's, to a user; and the same to root, if they are the ones here. */
  readonly #offered: SharedTemplates | undefined;
  readonly #published: SharedTemplates | undefined;

  constructor(
    private readonly shelf: Shelf,
    private readonly dataPath: string,
    private readonly work: Work,
    shared = SharedTemplates.find(work.settings),
  ) {
    const isRoot = process.geteuid?.() === 0;
    const isHere = shared && existsSync(dataPath) && realpathSync(shared.dataPath) === realpathSync(dataPath);
    this.#offered = isRoot ? undefined : shared;
    this.#published = isRoot && isHere ? shared : undefined;
    this.ledger = new Ledger(dataPath);
    // What root once shared stays in use, whatever the settings are now.
    this.stock = new Stock(shelf, this.ledger, isRoot ? new SharedTemplates(dataPath) : undefined, work);
  }

  async prepare(): Promise<void> {
    makeFolder(this.dataPath, 0o700);
    this.ledger.prepare();
    this.ledger.claimFor(this.shelf.backend);
    await this.shelf.prepare();
    await this.stock.tidy();
  }

  /** As a create does it: the template is made if need be, is live during `use`, and others are evicted as is due. */
  async use(content: Content, purpose: Purpose, use: (template: Template) => Promise<void>): Promise<void> {
    await this.#withRoom(async (built) => {
      const template = await this.#hold(content, purpose, built);
      try {
        await use(template);
        await this.#evictAfterwards();
      } finally {
        closeSync(template.lock.fd);
      }
    });
  }

  /** For a start, which evicts only if it has to make the template. The caller closes the lock. */
  hold(content: Content, purpose: Purpose): Promise<Template> {
    return this.#withRoom(async (built) => {
      const template = await this.#hold(content, purpose, built);
      if (built.length > 0) await this.#evictAfterwards();
      return template;
    });
  }

  /** The work is done by now, so nothing here may undo it. */
  async #evictAfterwards(): Promise<void> {
    await this.stock.evict("due").catch((error: unknown) => {
      const explained = failedTo(`evict templates from ${this.dataPath}`, error);
      if (explained instanceof QrmiError) this.work.onWarning?.(explained.message);
      else if (!this.work.signal?.aborted) throw error;
    });
  }

  /** A failed try takes back what it has built. If it was short of space, all that is unused goes, and one more follows. */
  async #withRoom<T>(attempt: (built: string[]) => Promise<T>): Promise<T> {
    for (let isLast = false; ; isLast = true) {
      const built: string[] = [];
      try {
        await this.prepare();
        return await attempt(built);
      } catch (error) {
        const explained = failedTo(`write to ${this.dataPath}`, error, DATA_ADVICE);
        const isFull = isOutOfSpace(explained);
        const freed = await this.#takeBack(built, isFull && !isLast).catch(() => 0);
        if (freed > 0) continue;
        if (!isFull || !(explained instanceof QrmiError)) throw explained;
        const advice = "No unused template is left to evict: `qrun container templates` shows what holds the others.";
        throw new QrmiError("storage_failed", `${explained.message} ${advice}`);
      }
    }
  }

  /** Gives the number of other templates that it evicted. */
  async #takeBack(built: readonly string[], evicts: boolean): Promise<number> {
    if (!this.ledger.isFor(this.shelf.backend)) return 0;
    for (const id of built.toReversed()) await this.stock.discard(id);
    await this.stock.tidy();
    const evicted = evicts ? await this.stock.evict("unused") : [];
    if (evicted.length > 0) await this.shelf.awaitRoom?.();
    return evicted.length;
  }

  async #hold(content: Content, purpose: Purpose, built: string[]): Promise<Template> {
    const id = await content.key(this.ledger);
    const offered = this.#offered;
    const ofRoot = offered?.has(id) && !(await this.shelf.has(id)) ? offered.hold(id, this.dataPath) : undefined;
    if (offered && ofRoot !== undefined && purpose === "reading")
      return { id, folders: [offered.rootOf(id)], isShared: true, lock: { path: offered.lockOf(id), fd: ofRoot } };

    const build = (recipe: Recipe): Promise<void> => this.#build(id, content.source, recipe, built);
    const make = (): Promise<void> =>
      offered && ofRoot !== undefined ? build(offered.recipe(id, this.work)) : content.withRecipe(build);
    let fd: number | undefined;
    try {
      fd = await this.#holdMade(id, content.source, make);
      await this.#publish(id, content.source);
      return {
        id,
        folders: await this.shelf.foldersOf(id),
        isShared: false,
        lock: { path: this.ledger.lockOf(id), fd },
      };
    } catch (error) {
      if (fd !== undefined) closeSync(fd);
      throw error;
    } finally {
      if (ofRoot !== undefined) closeSync(ofRoot);
    }
  }

  /** Of all who find it missing, one makes it while the others wait. */
  async #holdMade(id: string, source: string, make: () => Promise<void>): Promise<number> {
    const path = this.ledger.lockOf(id);
    const pause = patience(this.work, `waiting for another process that is unpacking ${source}`);
    for (;;) {
      const held = await this.#holdIfThere(id);
      if (held !== undefined) return held;
      const fd = tryHold(path, "sole", 0o600);
      if (fd === undefined) {
        await pause();
        continue;
      }
      try {
        if (!(await this.shelf.has(id))) await make();
        this.ledger.touch(id);
        if (shareHold(fd)) return fd;
      } catch (error) {
        closeSync(fd);
        throw error;
      }
      closeSync(fd);
    }
  }

  async #holdIfThere(id: string): Promise<number | undefined> {
    const fd = tryHold(this.ledger.lockOf(id), "shared", 0o600);
    if (fd === undefined) return undefined;
    let isThere = false;
    try {
      isThere = await this.shelf.has(id);
      if (isThere) this.ledger.touch(id);
      return isThere ? fd : undefined;
    } finally {
      if (!isThere) closeSync(fd);
    }
  }

  async #build(id: string, source: string, recipe: Recipe, built: string[]): Promise<void> {
    const chain = recipe.chain && this.shelf.canChain(recipe.chain.ids.length) ? recipe.chain : undefined;
    const layers = chain?.ids.map((each) => LAYER + each) ?? [];
    const held: (number | undefined)[] = [];
    try {
      // The layers that are here already must outlast the eviction that makes room for the rest.
      for (const layer of layers) held.push(await this.#holdIfThere(layer));
      await this.stock.evict("due");
      if (!chain) {
        await this.shelf.build(id, source, { kind: "whole", recipe });
        built.push(id);
        return;
      }
      let [index, before]: [number, Listing | undefined] = [0, undefined];
      for await (const list of chain.stages()) {
        const [layer, below] = [layers[index], layers.slice(0, index).reverse()];
        // Listing a large tree takes time, and only a missing layer and the one below it need that.
        const after = held[index] === undefined || held[index + 1] === undefined ? list() : undefined;
        const make = async (): Promise<void> => {
          const difference = differenceOf(before, after ?? list());
          await this.shelf.build(layer ?? id, source, { kind: "layer", below, difference });
          built.push(layer ?? id);
        };
        if (layer) held[index] ??= await this.#holdMade(layer, source, make);
        else await make();
        [index, before] = [index + 1, after];
      }
    } finally {
      for (const fd of held) if (fd !== undefined) closeSync(fd);
    }
  }

  async #publish(id: string, source: string): Promise<void> {
    const shared = this.#published;
    if (!shared || shared.has(id)) return;
    const waiting = "waiting for another process that is sharing the template";
    await withSoleHold(`${this.ledger.folder}/sharing`, this.work, waiting, async () => {
      if (shared.has(id)) return;
      this.work.onProgress?.("sharing the template");
      await this.shelf.share(id, (root) => shared.open(id, source, root));
      // Last, as users know by this file that the copy is whole.
      const fd = tryHold(shared.lockOf(id), "shared", 0o644);
      if (fd !== undefined) closeSync(fd);
    });
  }
}
