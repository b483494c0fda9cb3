import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import Database from "better-sqlite3";
import { Client } from "../../src/client/index.js";
import { Dice } from "../../src/day/dice.js";
import { isolatedEnv } from "../support/processes.js";
import { Disk } from "./disk.js";
import { Journal } from "./journal.js";
import { Service } from "./service.js";
import { Switchboard } from "./switchboard.js";
import { LANES, USERS_KEY, Vendor } from "./vendor.js";
import type { Work } from "./work.js";

/** All that a run consists of, but for its clients. */
export class World {
  readonly journal = new Journal();
  /** For the temporary files of the service and its clients. */
  readonly tmp: string;
  readonly disk: Disk;
  readonly service: Service;
  vendors: Vendor[];
  switchboard: Switchboard;
  /** While it is set, nothing is cancelled and no fault is played, so every task must complete. */
  isCalm = false;
  readonly #env: NodeJS.ProcessEnv;

  constructor(
    readonly folder: string,
    readonly seed: number,
    diskMb: number,
  ) {
    this.tmp = join(folder, "tmp");
    mkdirSync(this.tmp);
    this.#env = { ...isolatedEnv(folder), TMPDIR: this.tmp, QRMI_OPTIMISE_EARLY: "yes" };
    this.disk = new Disk(join(folder, "disk"), diskMb);
    this.service = new Service(folder, this.#env, this.disk, this.journal);
  }

  async start(types: readonly string[]) {
    const { folder, service } = this;
    this.vendors = await Promise.all(types.map((type) => Vendor.start(type, folder)));
    const lines = [`name=simulator type=simulator lanes=${LANES}`, ...this.vendors.map((each) => each.configLine)];
    writeFileSync(join(folder, "qpu.conf"), lines.join("\n"), { mode: 0o600 });
    this.switchboard = await Switchboard.start(join(folder, "clients.sock"), service.socket);
    await service.start();
  }

  get resources() {
    return ["simulator", ...this.vendors.map(({ name }) => name)];
  }

  dice(name: string) {
    return new Dice(this.seed, name);
  }

  /** For a client. */
  env(hasOwnKey = false) {
    const key = hasOwnKey ? { QRMI_IBM_APIKEY: USERS_KEY } : {};
    return { ...this.#env, ...key, QRMI_ENDPOINT: this.switchboard.endpoint, QRMI_CONNECT_SECONDS: "300" };
  }

  connect(name: string, hasOwnKey = false) {
    return new Client({ env: this.env(hasOwnKey), name });
  }

  query(sql: string) {
    const db = new Database(join(this.service.state, "state.db"), { readonly: true });
    try {
      return db.prepare(sql).all();
    } finally {
      db.close();
    }
  }

  requireCounts(who: string, work: Work, counts: unknown) {
    const [got, due] = [counts, work.counts].map((each) => JSON.stringify(each));
    this.journal.require(isDeepStrictEqual(counts, work.counts), `wrong result: ${who} got ${got}, and not ${due}`);
  }

  /** Notes an error that a client has met. Only `codes` can follow from a fault. */
  bear(who: string, error: { code?: string; message: string }, codes: readonly string[]) {
    this.journal.meet(error.code);
    const isBorne = !this.isCalm && codes.includes(error.code);
    this.journal.require(isBorne, `${who} met an error that no fault explains: ${error.code}: ${error.message}`);
  }
}
