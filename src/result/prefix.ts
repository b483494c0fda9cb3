import { randomBytes } from "node:crypto";
import type { UserStore } from "../s3/user-store.js";
import type { Content, Output } from "./files.js";

/** An output folder in S3: the objects below a prefix. */
export class Prefix implements Output {
  readonly #base: string;

  constructor(
    readonly name: string,
    private readonly store: UserStore,
  ) {
    this.#base = name.replace(/\/*$/, "/");
  }

  async probe(): Promise<void> {
    const probe = `${this.#base}.probe.${randomBytes(6).toString("hex")}.tmp`;
    // The deletion comes first too, so that a key that may not delete leaves nothing behind.
    await this.store.delete(probe);
    await this.store.put(probe, "{}");
    await this.store.delete(probe);
  }

  async replace(stale: readonly string[], files: ReadonlyMap<string, Content>): Promise<void> {
    for (const name of stale) await this.store.delete(this.#base + name);
    for (const [name, bytes] of files) await this.store.put(this.#base + name, bytes);
  }
}
