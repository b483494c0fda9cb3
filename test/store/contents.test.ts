/** Large contents: written as they arrive, shared while in memory, and sent on in parts. */
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { expect, test } from "vitest";
import { ResultParts } from "../../src/server/parts.js";
import { Contents } from "../../src/store/contents.js";
import { migrate } from "../../src/store/migrations.js";
import { scratch } from "../support/scratch.js";

const [ONE, OTHER] = [randomBytes(5_000_001), randomBytes(3_000_000)];

function open() {
  const db = new Database(":memory:");
  migrate(db);
  db.pragma("foreign_keys = OFF");
  const spool = scratch();
  return { db, spool, contents: new Contents(db, spool), onDisk: () => readFileSync(join(spool, "t.result")) };
}

test("only what has arrived is written, and a download that starts again leaves nothing of the first", async () => {
  const { contents, onDisk } = open();
  contents.stageEarly("t", OTHER, OTHER.length);
  const whole = Buffer.alloc(ONE.length);
  contents.stageEarly("t", whole, ONE.copy(whole, 0, 0, 2_500_000));
  await expect.poll(() => onDisk().subarray(0, 9)).toEqual(ONE.subarray(0, 9));
  ONE.copy(whole);
  await contents.stage("t", "result", whole);
  expect(onDisk().equals(ONE)).toBe(true);
});

test("an outcome that is not the download replaces it, and no outcome removes it", async () => {
  const { contents, spool, onDisk } = open();
  contents.stageEarly("t", ONE, ONE.length);
  await contents.stage("t", "result", OTHER);
  expect(onDisk().equals(OTHER)).toBe(true);
  for (const end of [() => contents.stage("t", "result", Buffer.from("{}")), () => contents.dropEarly("t")]) {
    contents.stageEarly("t", ONE, 3_000_000);
    await end();
    expect(readdirSync(spool)).toEqual([]);
  }
});

test("an early write that has failed is told, and the next try writes all", async () => {
  const { contents, spool, onDisk } = open();
  rmSync(spool, { recursive: true });
  contents.stageEarly("t", ONE, 1);
  await expect(contents.stage("t", "result", ONE)).rejects.toThrow("ENOENT");
  mkdirSync(spool);
  await contents.stage("t", "result", ONE);
  expect(onDisk().equals(ONE)).toBe(true);
});

test("readers share one copy, which is never that of bytes since replaced or removed", async () => {
  const { db, spool, contents } = open();
  contents.attach(await contents.stage("t", "result", ONE));
  expect((await contents.read("t", "result")) === ONE).toBe(true);

  const restarted = new Contents(db, spool);
  const [first, second] = await Promise.all([restarted.read("t", "result"), restarted.read("t", "result")]);
  expect([first === second, first.equals(ONE)]).toEqual([true, true]);
  restarted.attach(await restarted.stage("t", "result", OTHER));
  expect((await restarted.read("t", "result")).equals(OTHER)).toBe(true);
  await restarted.discard(restarted.detach("t", "result"));
  expect(await restarted.read("t", "result")).toBeUndefined();
});

test("the parts of the copy that the answer names are the stored result, and none is sent before it has arrived", async () => {
  const { contents } = open();
  const sent = [];
  const parts = new ResultParts((part, bytes) => sent.push({ ...part, bytes: Buffer.from(bytes) }));
  const unfollow = contents.follow("t", parts.offer);
  contents.stageEarly("t", OTHER, 2_500_000);
  const whole = Buffer.alloc(ONE.length);
  contents.stageEarly("t", whole, ONE.copy(whole, 0, 0, 1_500_000));
  unfollow();
  contents.stageEarly("t", whole, ONE.copy(whole));
  expect(sent.map(({ offset }) => offset / 2 ** 20)).toEqual([0, 1, 0]);
  await contents.stage("t", "result", whole);
  const copy = parts.finish(whole);
  expect(Buffer.concat(sent.flatMap((part) => (part.copy === copy ? part.bytes : []))).equals(ONE)).toBe(true);
  expect(parts.finish(Buffer.from("{}"))).toBeUndefined();
});
