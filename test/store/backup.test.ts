import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import Database from "better-sqlite3";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ArchiveWriter } from "../../src/store/backup/archive.js";
import { checkBackup, restoreBackup } from "../../src/store/backup/restore.js";
import { takeBackup } from "../../src/store/backup/take.js";
import { claimState } from "../../src/store/claim.js";
import { RESTORING } from "../../src/store/database.js";
import { Keys } from "../../src/store/keys.js";
import { MIGRATIONS, migrate } from "../../src/store/migrations.js";
import { Store } from "../../src/store/store.js";
import { UnusableState } from "../../src/store/unusable.js";
import { damaged, FUZZING, runs } from "../fuzz/runs.js";
import { caller } from "../support/broker.js";
import { scratchInMemory } from "../support/scratch.js";
import { KeepingRig, LARGE } from "./keeping-rig.js";

const { signal } = new AbortController();
const fresh = (name: string) => join(scratchInMemory(), name);
const stateIn = (folder: string) =>
  (existsSync(folder) ? readdirSync(folder) : []).filter((name) => !/^service\./.test(name));

async function backUp(folder: string) {
  const file = fresh("backup");
  return { file, ...(await takeBackup(folder, file, signal)) };
}

async function restored(file: string) {
  const folder = fresh("state");
  const report = await restoreBackup(file, folder, signal);
  const rig = new KeepingRig(folder);
  await rig.quiet();
  return Object.assign(rig, { report });
}

async function smallBackup() {
  await using rig = new KeepingRig();
  await Keys.open(rig.folder);
  await rig.run("small");
  await rig.run("large", LARGE);
  return (await backUp(rig.folder)).file;
}

test("the database and the spool agree, though tasks end and are deleted while the files are copied", async () => {
  await using rig = new KeepingRig();
  const results = new Map(["t1", "t2", "t3"].map((id) => [id, randomBytes(300_000)]));
  for (const [id, result] of results) await rig.run(id, result);
  await rig.submit("blocker", null);
  for (const id of ["first", "twin"]) await rig.submit(id, null, { key: "k", payload: LARGE, program: "pulser" });
  await rig.finish("blocker");
  await rig.finish("first", LARGE);
  await rig.submit("queued", null, { payload: LARGE });

  // The database is copied before the first await, and each file after it.
  const taking = backUp(rig.folder);
  rig.store.transaction(() => rig.store.contents.detach("queued", "payload"));
  const deleting = ["t2", "first"].map((id) => rig.store.removals.remove([id], 7));
  for (const name of ["t2.result", "first.result", "queued.payload"]) rmSync(join(rig.folder, "spool", name));
  const [{ file, missing }] = await Promise.all([taking, ...deleting]);

  await using again = await restored(file);
  for (const id of ["t1", "t3"]) expect((await again.result(id)).equals(results.get(id))).toBe(true);
  for (const id of ["t2", "first", "twin"]) await expect(again.result(id)).rejects.toThrow("keep_days=7");
  expect([missing, again.spool(), again.store.holdings.of("user")]).toEqual([[], ["t1.result", "t3.result"], 600_007]);

  rmSync(join(rig.folder, "spool", "t1.result"));
  expect((await backUp(rig.folder)).missing).toEqual(["spool/t1.result"]);
});

test("a restored service sends no task of the backup again, holds no lease of it, and has no user's key", async () => {
  await using rig = new KeepingRig();
  rig.backend.admit = ({ KEY }) => ({ login: KEY ? { key: KEY } : {}, terms: {}, notices: [] });
  rig.request("holder", "exclusive");
  rig.request("waiter", "shared");
  await rig.submit("accepted", "holder");
  await rig.backend.running.get("accepted").execution.accepted("job-1");
  await rig.submit("queued", "holder", { key: "k" });
  rig.broker.locks.request(caller("holder"), { id: "lock", lease: "holder" });
  await rig.submit("own-key", null, { resource: "b", variables: { KEY: "users-secret" } });
  await rig.backend.running.get("own-key").execution.accepted("job-2");
  const { file } = await backUp(rig.folder);
  expect(readdirSync(join(rig.folder, "logins"))).toHaveLength(1);
  expect(readFileSync(file, "latin1")).not.toContain("users-secret");

  await using again = await restored(file);
  expect(again.report).toMatchObject({ tasks: 3, failed_tasks: 2, resumed_tasks: 1, ended_leases: 3 });
  await expect(again.result("own-key")).rejects.toThrow(/restored from a backup.* may have run since.* job-2/);
  const repeat = await again.submit("repeat", null, { key: "k", payload: Buffer.from("queued") });
  expect(repeat).toMatchObject({ id: "queued", state: "failed", error: { code: "result_unreachable" } });
  await expect(again.submit("late", "holder")).rejects.toThrow("ended when the service was restored from a backup");
  await again.finish("accepted");
  expect([again.backend.calls, String(await again.result("accepted"))]).toEqual([["resume accepted"], "accepted"]);
  await expect.poll(() => again.broker.snapshot()).toEqual({ leases: [], locks: [], tasks: [], tenancies: [] });
});

test("after a restore a key leads to the task that the vendor had, and not to its twin that was queued", async () => {
  await using rig = new KeepingRig();
  const keyed = { key: "k", payload: Buffer.from("same") };
  await rig.submit("blocker", null);
  for (const id of ["sent", "twin"]) await rig.submit(id, null, keyed);
  await rig.finish("blocker");
  await rig.backend.running.get("sent").execution.accepted("job-1");

  await using again = await restored((await backUp(rig.folder)).file);
  expect(await again.submit("early", null, keyed)).toMatchObject({ id: "sent", finishedAt: null });
  await again.finish("sent");
  expect(await again.submit("late", null, keyed)).toMatchObject({ id: "sent", state: "completed" });
  await expect(again.result("twin")).rejects.toThrow(/Task sent has the same key.* again with that key\.$/);
  expect(again.backend.calls).toEqual(["resume sent"]);
});

test("a backup and what is restored are private, and neither replaces anything unasked", async () => {
  const [file, folder] = [await smallBackup(), fresh("state")];
  await restoreBackup(file, folder, signal);
  const paths = [
    file,
    folder,
    ...["state.db", "keys.json", "spool", "spool/large.result"].map((name) => join(folder, name)),
  ];
  expect(paths.map((path) => statSync(path).mode & 0o077)).toEqual(paths.map(() => 0));

  const before = readFileSync(join(folder, "state.db"));
  await expect(restoreBackup(file, folder, signal)).rejects.toThrow("holds a service's state");
  await expect(takeBackup(folder, file, signal)).rejects.toThrow("exists. Choose another name");
  await expect(takeBackup(folder, folder, signal, true)).rejects.toThrow("exists. Name a new file");
  await expect(takeBackup(folder, file, AbortSignal.abort("stopped"), true)).rejects.toBe("stopped");
  await expect(takeBackup(fresh("none"), fresh("backup"), signal)).rejects.toThrow("has no state.db");
  await takeBackup(folder, file, signal, true);
  expect([readFileSync(join(folder, "state.db")).equals(before), readdirSync(join(file, ".."))]).toEqual([
    true,
    ["backup"],
  ]);

  const empty = fresh("state");
  const claim = claimState(empty);
  await expect(restoreBackup(file, empty, signal)).rejects.toMatchObject({ code: "already_running" });
  claim.release();
});

test("a damaged, cut, newer or foreign backup is refused with its cause, and leaves no state", async () => {
  const whole = readFileSync(await smallBackup());
  const edited = (from: string | RegExp, to: string) =>
    Buffer.from(whole.toString("latin1").replace(from, to), "latin1");
  const flipped = (at: number) => Buffer.from(whole).fill(whole.at(at) ^ 1, whole.length + at, whole.length + at + 1);
  const [file, folder] = [fresh("backup"), fresh("state")];
  for (const [bytes, message] of [
    [flipped(-500), "the checksum of state.db is wrong"],
    [flipped(-whole.length + 5000), "the checksum of spool/large.result is wrong"],
    [edited('"taken_at":"2', '"taken_at":"1'), "the checksum of keys.json is wrong"],
    [edited("keys.json", "../escape"), "is damaged: it makes no sense near byte"],
    [Buffer.concat([whole, whole]), "it goes on after its end"],
    [whole.subarray(0, 5000), "is cut short after 5000 bytes"],
    [whole.subarray(0, whole.lastIndexOf('{"name":null')), "is cut short"],
    [edited('"format_version":1', '"format_version":2'), "is from a newer release"],
    [edited(/"schema_version":\d+/, `"schema_version":${MIGRATIONS.length + 1}`), "is from a newer release"],
    [whole.subarray(whole.indexOf("SQLite format")), "is not a file that `qrun admin backup` has made"],
    [Buffer.alloc(0), "is not a file that `qrun admin backup` has made"],
  ] as const) {
    writeFileSync(file, bytes);
    const refusal = { code: "invalid_input", message: expect.stringContaining(message) };
    await expect(checkBackup(file, signal)).rejects.toMatchObject(refusal);
    await expect(restoreBackup(file, folder, signal)).rejects.toMatchObject(refusal);
    expect(stateIn(folder)).toEqual([]);
  }
});

async function archiveOf(name: string, content: string) {
  const [file, member] = [fresh("backup"), fresh("member")];
  writeFileSync(member, content);
  const output = await open(file, "w");
  const archive = new ArchiveWriter(output, signal);
  await archive.begin({ release: "0.1.0", schema_version: 1, taken_at: new Date(0).toISOString() });
  await archive.add(name, member);
  await archive.end();
  await output.close();
  return file;
}

test("right checksums do not pass a database that is unsound or absent", async () => {
  for (const name of ["state.db", "keys.json"]) {
    const restoring = restoreBackup(await archiveOf(name, "x".repeat(5000)), fresh("state"), signal);
    await expect(restoring).rejects.toThrow(/the database in .* is damaged/);
  }
});

test("no change to a backup passes its check", FUZZING, async () => {
  const file = await archiveOf("spool/t.result", "counts\n");
  const whole = readFileSync(file);
  const property = fc.asyncProperty(damaged([whole.toString()], ["\n", "null", "-1", "1e99", '"']), async (bytes) => {
    writeFileSync(file, bytes);
    const outcome = await checkBackup(file, signal).then(
      () => "whole",
      ({ code }) => code,
    );
    expect(outcome).toBe(bytes.equals(whole) ? "whole" : "invalid_input");
  });
  await fc.assert(property, runs(60));
});

test("no service starts on a restore that was cut short, and the next restore takes its place", async () => {
  const folder = fresh("state");
  mkdirSync(join(folder, RESTORING), { recursive: true });
  KeepingRig.spool(folder, "large.result", Buffer.from("half"));
  expect(() => new Store(folder)).toThrow("was cut short. Run `qrun admin restore` again");
  expect(() => new Store(folder)).toThrow(UnusableState);
  await restoreBackup(await smallBackup(), folder, signal);
  await using rig = new KeepingRig(folder);
  expect((await rig.result("large")).equals(LARGE)).toBe(true);
});

test("a folder of an older schema is backed up as it is, and migrated as it is restored", async () => {
  const folder = scratchInMemory();
  const db = new Database(join(folder, "state.db"));
  migrate(db, MIGRATIONS.slice(0, 1));
  const { file, schema_version } = await backUp(folder);
  expect([schema_version, db.pragma("user_version", { simple: true })]).toEqual([1, 1]);
  db.close();
  await using rig = await restored(file);
  await rig.run("new");
  expect(rig.store.holdings.of("user")).toBe(3);
});

test.each([
  ["overwritten", (bytes: Buffer) => bytes.fill("x")],
  ["damaged within", (bytes: Buffer) => bytes.fill("x", 8192)],
  ["cut", (bytes: Buffer) => bytes.subarray(0, 20_000)],
  ["emptied", () => ""],
])("a state.db that is %s gets a message that names restore, and its spool is left alone", async (_, damage) => {
  const folder = fresh("state");
  await restoreBackup(await smallBackup(), folder, signal);
  writeFileSync(join(folder, "state.db"), damage(readFileSync(join(folder, "state.db"))));
  expect(() => new KeepingRig(folder)).toThrow(/\. Stop the service, move .*`qrun admin restore`/);
  expect(() => new KeepingRig(folder)).toThrow(UnusableState);
  expect(readdirSync(join(folder, "spool"))).toEqual(["large.result"]);
  await expect(backUp(folder)).rejects.toThrow(/`qrun admin restore`|has no state.db/);
});
