import { statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { expect, test, vi } from "vitest";
import { migrate } from "../../src/store/migrations.js";
import { Store } from "../../src/store/store.js";
import { scratchInMemory } from "../support/scratch.js";

vi.mock("node:fs", async (original) => ({ ...(await original<object>()), statfsSync: vi.fn() }));

test("an older state.db is written anew only when the disk has room for that, and its log is then emptied", async () => {
  const folder = scratchInMemory();
  const path = join(folder, "state.db");
  const db = new Database(path);
  migrate(db);
  db.exec(`
    CREATE TABLE ballast (bytes); INSERT INTO ballast VALUES (zeroblob(2e6)), (zeroblob(4e6));
    DELETE FROM ballast WHERE rowid = 2; PRAGMA journal_mode = WAL`);
  db.close();
  const megabytesWith = async (freeBytes: number) => {
    vi.mocked(statfsSync).mockReturnValue({ blocks: 1e9, bsize: 1, bavail: freeBytes } as never);
    const store = new Store(folder);
    const writes = vi.spyOn(store, "transaction");
    await store.removals.shrink();
    const [file, log] = [path, `${path}-wal`].map((each) => Math.floor(statSync(each).size / 1e6));
    await store.close();
    return { file, log, writes: writes.mock.calls.length };
  };
  expect(await megabytesWith(2 ** 24 + 3e6)).toEqual({ file: 6, log: 0, writes: 0 });
  expect(await megabytesWith(2 ** 24 + 5e6)).toEqual({ file: 2, log: 0, writes: 0 });
});
