/** A power cut cannot be had here, so these tests hold the disk's answer back, and see what happens before it. */
import { fdatasync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { Client } from "../../src/client/index.js";
import { serve } from "../../src/server/serve.js";
import { caller, Rig } from "../support/broker.js";
import { isolatedEnv } from "../support/processes.js";
import { eventually, scratch } from "../support/scratch.js";

vi.mock("node:fs", async (original) => {
  const fs = await original();
  return { ...fs, fdatasync: vi.fn(fs.fdatasync) };
});

/** Resolves, when the next sync has been asked for, with the way to end it. */
function holdNextSync() {
  return new Promise<(error?: Error) => void>((resolve) => {
    vi.mocked(fdatasync).mockImplementationOnce((file, done) => {
      expect(readlinkSync(`/proc/self/fd/${file}`)).toMatch(/state\.db-wal$/);
      resolve((error) => done(error ?? null));
    });
  });
}

test("a vendor is not called before the dispatch is on the disk, nor its copy deleted before the result is", async () => {
  await using rig = new Rig(scratch(), { a: 1 });
  rig.backend.cleanUp = vi.fn(async () => {});
  await rig.quiet();
  const dispatch = holdNextSync();
  await rig.broker.tasks.submit(caller("me"), { id: "t1", program: "sampler", payload: Buffer.from("{}") });
  await nextTurn();
  expect(rig.running).toEqual([]);
  (await dispatch)();
  await eventually(() => rig.running.length > 0);

  const result = holdNextSync();
  const finished = rig.backend.finish("t1");
  const release = await result;
  await nextTurn();
  expect(rig.backend.cleanUp).not.toHaveBeenCalled();
  release();
  await finished;
  expect(rig.backend.cleanUp).toHaveBeenCalledOnce();
});

test("a commit made during a sync waits for one of its own", async () => {
  await using rig = new Rig(scratch(), { a: 2 });
  await rig.quiet();
  const [first, second] = [holdNextSync(), holdNextSync()];
  rig.request("one", "shared");
  const endFirst = await first;
  rig.request("two", "shared");
  const durable = vi.fn();
  const waiting = rig.store.durable().then(durable);
  endFirst();
  const endSecond = await second;
  await nextTurn();
  expect(durable).not.toHaveBeenCalled();
  endSecond();
  await waiting;
});

test("two syncs overlap, each on its own opening of the log, and the later is not trusted before the earlier", async () => {
  await using rig = new Rig(scratch(), { a: 4 });
  await rig.quiet();
  vi.mocked(fdatasync).mockClear();
  const [first, second, third] = [holdNextSync(), holdNextSync(), holdNextSync()];
  rig.request("one", "shared");
  const endFirst = await first;
  rig.request("two", "shared");
  const durable = vi.fn();
  const waiting = rig.store.durable().then(durable);
  const endSecond = await second;
  rig.request("three", "shared");
  rig.request("four", "shared");
  endSecond();
  await nextTurn();
  await nextTurn();
  expect(durable).not.toHaveBeenCalled();
  const files = vi.mocked(fdatasync).mock.calls.map(([file]) => file);
  expect(new Set(files).size).toBe(2);
  expect(files).toHaveLength(2);

  endFirst();
  await waiting;
  (await third)();
  await rig.store.durable();
  expect(fdatasync).toHaveBeenCalledTimes(3);
});

test("a client hears of no change that is not on the disk, and a disk that fails stops the service", async () => {
  const folder = scratch();
  const [env, endpoint] = [isolatedEnv(folder), `ipc://${folder}/socket`];
  const options = { env, stateFolder: join(folder, "state"), listen: [endpoint], embedded: false };
  const onReady = vi.fn();
  const service = serve({ ...options, onReady, stop: new AbortController().signal });
  await eventually(() => onReady.mock.calls.length > 0);
  const client = new Client({ env: { ...env, QRMI_RECONNECT_SECONDS: "0" }, endpoint });
  onTestFinished(() => client.connection.close());
  await client.resources();

  const sync = holdNextSync();
  const refused = expect(client.acquire()).rejects.toMatchObject({ code: "service_unavailable" });
  (await sync)(new Error("input/output error"));
  await expect(service).rejects.toThrow("the service cannot write its state: input/output error");
  await refused;
});
