import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { caller, Rig } from "../support/broker.js";
import { scratchInMemory } from "../support/scratch.js";

/** Enough for the spool. */
export const LARGE = randomBytes(300_000);
const LANES = { a: 1, b: 1 };

/** A broker with two resources, for tests of what it stores. */
export class KeepingRig extends Rig {
  constructor(folder = scratchInMemory()) {
    super(folder, LANES);
  }

  static spool(folder: string, name: string, bytes: Buffer) {
    mkdirSync(join(folder, "spool"), { recursive: true });
    writeFileSync(join(folder, "spool", name), bytes);
  }

  get keeping() {
    return this.broker.tasks.keeping;
  }

  override restart() {
    return super.restart(LANES);
  }

  setRules(changes: object) {
    this.broker.gate.rules = { ...this.broker.gate.rules, ...changes };
    return this;
  }

  /** Resolves once the result is stored, which for a large one takes more than `quiet`. */
  async finish(id: string, result?: Buffer) {
    await this.backend.finish(id, result);
    await this.broker.tasks.finished({ id });
    await this.quiet();
  }

  async run(id: string, result?: Buffer, more = {}, owner = "user") {
    const submission = { id, program: "sampler", payload: Buffer.from(id), resource: "a", ...more } as const;
    await this.broker.tasks.submit(caller("me", owner), submission);
    await this.quiet();
    await this.finish(id, result);
  }

  async result(id: string) {
    return this.broker.tasks.result(await this.task(id));
  }

  async delete(...ids: string[]) {
    return this.keeping.delete(await Promise.all(ids.map((id) => this.task(id))));
  }

  spool() {
    return readdirSync(join(this.folder, "spool"));
  }

  /** Reads all that can be read, and sums it by owner. */
  async measured() {
    const sums = { ann: 0, bob: 0 };
    for (const { id, owner } of this.store.tasks.where("true")) {
      for (const kind of ["payload", "result", "log", "vendorlog"] as const) {
        sums[owner] += (await this.store.contents.read(id, kind))?.length ?? 0;
      }
    }
    return sums;
  }
}
