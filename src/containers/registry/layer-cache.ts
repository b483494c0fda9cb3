/** Layers as they were served, each in a file named for its digest. An entry is verified whenever it is used. */
import { constants, fstatSync, openSync, renameSync, rmSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { sha256 } from "../../host/digest.js";
import { makeFolder } from "../../host/files.js";
import { VendorFault } from "../../http/fault.js";
import { Digester } from "../image/content-digest.js";
import { type Extent, hashExtent, type OpenFiles } from "../image/layers/bytes.js";
import type { Descriptor } from "../image/manifest.js";
import type { Work } from "../image/work.js";
import { ABANDONED_MS, draftIn, sweep } from "../store/draft.js";
import { failedTo } from "../store/faults.js";
import { withLock } from "../store/lock.js";

const LEFTOVER = /^\.sha\d+-[0-9a-f]+\.(lock|[0-9a-f]+\.partial)$/;
const { O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_RDWR } = constants;

export class LayerCache {
  #isSwept = false;

  constructor(
    private readonly folder: string,
    private readonly files: OpenFiles,
  ) {}

  /** On a miss, one of the processes that ask calls `complete`, and the others wait for it. */
  async get(blob: Descriptor, work: Work, complete: (fd: number) => Promise<void>): Promise<Extent> {
    const name = blob.digest.replace(":", "-");
    const path = join(this.folder, name);
    if (!this.#isSwept) sweep(this.folder, (each, ageMs) => LEFTOVER.test(each) && ageMs() > ABANDONED_MS);
    this.#isSwept = true;
    try {
      const hit = await this.#find(path, blob, work);
      if (hit) return hit;
      makeFolder(this.folder, 0o700);
      const waiting = "waiting for another process that is downloading the same layers";
      return await withLock(join(this.folder, `.${name}.lock`), work, waiting, async (isLocked) => {
        // A lock may hold within one node only, so each node and user has a partial file of its own.
        const owner = sha256(`${hostname()} ${process.geteuid?.()}`).slice(0, 12);
        const partial = isLocked ? join(this.folder, `.${name}.${owner}.partial`) : draftIn(this.folder);
        return (
          (await this.#find(path, blob, work)) ?? {
            fd: await this.#add(partial, path, complete),
            start: 0,
            size: blob.size,
          }
        );
      });
    } catch (error) {
      throw failedTo(`keep it in ${this.folder}`, error, "ENROOT_CACHE_PATH chooses the folder for layers.");
    }
  }

  async #find(path: string, { digest, size }: Descriptor, { signal }: Work): Promise<Extent | undefined> {
    let fd: number;
    try {
      fd = this.files.keep(openSync(path, O_RDONLY | O_NONBLOCK));
    } catch {
      return undefined;
    }
    const extent = { fd, start: 0, size };
    const isWhole = fstatSync(fd).size === size;
    if (isWhole && (await hashExtent(extent, new Digester(digest), signal)).finish() === digest) return extent;
    this.files.close(fd);
    return undefined;
  }

  async #add(partial: string, path: string, complete: (fd: number) => Promise<void>): Promise<number> {
    const fd = this.files.keep(openSync(partial, O_RDWR | O_CREAT | O_NOFOLLOW, 0o640));
    try {
      await complete(fd);
    } catch (error) {
      // What a failing network has let through is kept, for the next pull to go on from.
      const isWorthKeeping =
        error instanceof VendorFault && error.code === "backend_unavailable" && fstatSync(fd).size > 0;
      if (!isWorthKeeping) rmSync(partial, { force: true });
      throw error;
    }
    try {
      renameSync(partial, path);
    } catch {
      // In a shared cache the name may be another user's. The open file still serves this pull.
      rmSync(partial, { force: true });
    }
    return fd;
  }
}
