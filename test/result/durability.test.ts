import { readdirSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { expect, test, vi } from "vitest";
import { writeOutput } from "../../src/result/files.js";
import { Folder } from "../../src/result/folder.js";
import { scratch } from "../support/scratch.js";

/** Syncs that have been asked for. Each ends when the test says so. */
const syncs = vi.hoisted(() => []);

vi.mock("node:fs", async (original) => ({
  ...(await original()),
  fsync: (descriptor, end) => syncs.push({ name: basename(readlinkSync(`/proc/self/fd/${descriptor}`)), end }),
}));

const VALUES = Buffer.from('{"results": [{"data": {"evs": [1], "stds": [0]}}]}');
const FILES = ["result.json", "task.json", "values.json"];
const turn = () => new Promise(setImmediate);

async function startWriting() {
  syncs.length = 0;
  const out = scratch();
  const done = writeOutput(new Folder(out), { id: "one", program: "estimator" }, VALUES);
  await vi.waitUntil(() => syncs.length === FILES.length, 60_000);
  return { out, done, shown: () => readdirSync(out).filter((name) => !name.startsWith(".")) };
}

test("no file has its name until all are on the disk, and the write ends only when their names are", async () => {
  const { out, done, shown } = await startWriting();
  expect(syncs.map(({ name }) => /^\.(\w+\.json)\./.exec(name)[1]).sort()).toEqual(FILES);
  for (const { end } of syncs.splice(0)) {
    expect(shown()).toEqual([]);
    end();
    await turn();
  }
  expect(shown().sort()).toEqual(FILES);
  expect(syncs).toMatchObject([{ name: basename(out) }]);
  expect(await Promise.race([done, turn().then(() => "waiting")])).toBe("waiting");
  syncs[0].end();
  await done;
});

test("a sync that fails while others are under way leaves nothing, and says how to fetch again", async () => {
  const { out, done } = await startWriting();
  const [first, failing, last] = syncs;
  first.end();
  failing.end(Object.assign(new Error("no space left on device"), { code: "ENOSPC" }));
  last.end();
  await expect(done).rejects.toThrow("qrun result one");
  expect(readdirSync(out)).toEqual([]);
});
