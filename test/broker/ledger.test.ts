import Database from "better-sqlite3";
import { expect, test, vi } from "vitest";
import { Rig } from "../support/broker.js";
import { scratchInMemory } from "../support/scratch.js";

test.each(["SQLITE_FULL", "SQLITE_IOERR_WRITE"])(
  "after %s the live records are read again once, however often clients repeat themselves",
  async (code) => {
    await using rig = new Rig(scratchInMemory(), { a: 1 });
    rig.request("holder", "exclusive");
    const before = rig.broker.snapshot();
    const transaction = rig.store.transaction.bind(rig.store);
    const full = vi.spyOn(rig.store, "transaction").mockImplementation((work) =>
      transaction(() => {
        work();
        throw new Database.SqliteError("no room", code);
      }),
    );
    const [reload, probe] = [vi.spyOn(rig.store, "liveLeases"), vi.spyOn(rig.store, "probe")];
    for (let count = 0; count < 5; count++) {
      expect(() => rig.request("next", "shared")).toThrow("the service cannot write its state: no room.");
    }
    expect([reload.mock.calls.length, rig.broker.snapshot()]).toEqual([1, before]);

    full.mockRestore();
    probe.mockClear();
    for (const token of ["next", "last"]) rig.request(token, "shared");
    expect([probe.mock.calls.length, rig.store.liveLeases().length]).toEqual([1, 3]);
  },
);
