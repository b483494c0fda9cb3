/** `qrun xfer` and `qrun sweep` as job arrays on a real cluster. Their tests mostly wait for Slurm, so they overlap. */
import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readdirSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { below, S3Store } from "../batch/xfer/stores.js";
import { containersAreMissing, squash, tinyRoot } from "../containers/rig.js";
import { example } from "../docs/pages.js";
import { HOSTILE } from "../fuzz/awkward.js";
import { Emulator } from "../support/emulator.js";
import { FLIP } from "../support/payloads.js";
import { childrenOf } from "../support/processes.js";
import { Relay } from "../support/relay.js";
import { configFor } from "../support/vendor.js";
import type { User } from "./cluster.js";
import { missing, notice, says } from "./shared-site.js";
import { SlurmSite } from "./site.js";

const objectsOf = (count: number, bytes = (at: number) => at + 1) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`object ${at}`, "x".repeat(bytes(at))]));

/** This machine's rclone, where only a container finds it, and saying so. */
function rcloneRoot(folder: string) {
  const wrapper = `#!/bin/sh\necho "rclone of the image" >&2; touch "\${1#*=}" 2>/dev/null && exit 9; exec /bin/real "$@"`;
  const rclone = realpathSync(execFileSync("sh", ["-c", "command -v rclone"], { encoding: "utf8" }).trim());
  tinyRoot(folder, { "bin/rclone": wrapper });
  copyFileSync(rclone, join(folder, "bin", "real"));
  for (const path of spawnSync("ldd", [rclone], { encoding: "utf8" }).stdout.match(/\/\S+(?= \(0x)/g) ?? []) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    copyFileSync(path, join(folder, path));
  }
  return folder;
}

describe.skipIf(missing || containersAreMissing(["rclone"])).concurrent(`job arrays${notice}`, () => {
  let site: SlurmSite;
  let direct: Emulator;
  let ada: User;
  let from: S3Store;
  let to: S3Store;
  const admin = (...command: [string, ...string[]]) => site.cluster.admin(...command);
  const qrun = (...args: string[]) => ada.run("qrun", args);
  const json = async (...args: string[]) => JSON.parse((await qrun(...args, "--json")).stdout);
  const copy = (name: string, folder: string, ...options: string[]) =>
    qrun(
      "xfer",
      "run",
      "--run-dir",
      folder,
      "--source",
      `old:${name}/in`,
      "--dest",
      `new:${name}`,
      "--cpus-per-task",
      "1",
      ...options,
    );
  const queued = async (name: string) =>
    (await admin("squeue", "--noheader", "--array", "--format=%j|%i|%T|%r"))
      .split("\n")
      .filter((line) => line.startsWith(`${name}|`));
  const untilOver = (name: string) =>
    site.cluster.until(`${name} to leave the queue`, async () => (await queued(name)).length === 0);
  const markers = (folder: string) =>
    readdirSync(join(ada.folder, folder, "state"))
      .filter((name) => /done|fail/.test(name))
      .sort();

  beforeAll(async () => {
    [direct, from, to] = await Promise.all([
      Emulator.start("direct-access", "--backend", "a", "--backend", "b"),
      S3Store.start(),
      S3Store.start(),
    ]);
    const config = ["a", "b"].map((name) => configFor(direct, { name, backend: name, pool: "both" })).join("\n");
    site = await SlurmSite.start({ config, nodes: 3, accounting: true, conf: "MaxArraySize=3" });
    ada = site.as("nobody");
    ada.env.RCLONE_CONFIG = ada.write(
      "rclone.conf",
      from.remote("old") + to.remote("new") + to.remote("down", "http://127.0.0.1:1"),
    );
  });
  afterAll(() => Promise.all([site?.stop(), direct?.stop(), from?.stop(), to?.stop()]));

  test("the manual's copy, with its remote and its manifest", async () => {
    await from.fill("archive", { "2026/a/b.json": "{}" });
    const old = example("xfer.md", "[old]", { "https://s3.example.org": from.url, "…": "any" });
    const RCLONE_CONFIG = ada.write("manual.conf", old + to.remote("new"));
    expect(await ada.sh(`set -e\n${example("xfer.md", "--submit")}`, { RCLONE_CONFIG })).toMatchObject({ code: 0 });
    await site.cluster.until("the copy", async () => markers("run").length > 0);
    expect(await to.contents("archive")).toEqual({ "2026/a/b.json": "{}" });
    const [shown, written] = [example("xfer.md", "xfer.manifest.v1"), ada.read("run/manifest.jsonl")];
    expect(Object.keys(JSON.parse(written))).toEqual(Object.keys(JSON.parse(shown)));
  });

  test("a shard that is killed half-way is requeued, and copies only the rest", async ({ onTestFinished }) => {
    const objects = objectsOf(8, () => 200_000);
    await from.fill("killed", below("in/", objects));
    await to.fill("killed", {});
    const relay = await Relay.start(to.url, undefined, onTestFinished);
    const isPut = /^PUT \/killed\/object/;
    relay.on(isPut, (forward) => forward(), 4);
    const stalled = relay.stall(isPut, "before");
    const config = ada.write("killed.conf", from.remote("old") + to.remote("new", relay.url));
    const options = ["--rclone-config", config, "--rclone-flags", "--transfers 1 --stats 200ms -v"];
    await copy("killed", "killed", "--job-name", "killed", "--num-shards", "1", ...options, "--submit");
    await stalled;
    const halfWay = await site.cluster.until("a report of progress", async () => {
      const status = await json("xfer", "status", "--run-dir", "killed");
      return status.bytes_done >= 800_000 && status;
    });
    expect(halfWay).toMatchObject({ state: "running", objects_done: 0, bytes: 1_600_000 });
    expect((await copy("killed", "killed", "--num-shards", "2")).stderr).toContain("some are running or queued");
    expect((await copy("killed", "killed", "--rclone-flags=-v", "--submit")).stdout).toContain(
      "every shard is done or in the queue",
    );

    const [job, node] = (await admin("squeue", "--noheader", "--name=killed", "--format=%A %N")).trim().split(" ");
    const pids = (await admin("scontrol", "listpids", job, node)).match(/^\d+/gm).map(Number);
    const isRclone = (pid: number) =>
      childrenOf(pid).length === 0 && realpathSync(`/proc/${pid}/exe`).endsWith("/rclone");
    process.kill(pids.find(isRclone), "SIGKILL");
    await untilOver("killed");
    expect(await to.contents("killed")).toEqual(objects);
    expect([markers("killed"), ada.read("killed/state/shard_0.attempt")]).toEqual([["shard_0.done"], "2\n"]);
    const [first, second] = [1, 2].map((attempt) => ada.read(`killed/logs/shard_0_attempt_${attempt}.log`));
    expect(first).toContain("SIGKILL");
    expect(second.match(/Copied \(new\)/g)).toHaveLength(4);
    expect(relay.matching(isPut)).toHaveLength(8 + 1);
  });

  test("a shard that runs out of time is requeued, and one that is cancelled is not", async () => {
    await from.fill(
      "slow",
      below(
        "in/",
        objectsOf(2, () => 3_000_000),
      ),
    );
    await copy(
      "slow",
      "slow",
      "--job-name",
      "slow",
      "--num-shards",
      "2",
      "--time-limit",
      "5",
      "--rclone-flags",
      "--bwlimit 1k",
      "--submit",
    );
    const hasBegun = (shard: number) => existsSync(join(ada.folder, `slow/logs/shard_${shard}_attempt_1.log`));
    await site.cluster.until("both shards", async () => hasBegun(0) && hasBegun(1));
    const [cancelled, late] = (await json("xfer", "status", "--run-dir", "slow")).shards.map(({ job }) => job);
    await ada.run("scancel", [cancelled]);
    await site.cluster.expire(late);
    await site.cluster.until(
      "the requeue",
      async () => String(await queued("slow")) === `slow|${late}|PENDING|BeginTime`,
    );
    expect((await qrun("xfer", "cancel", "--run-dir", "slow")).stdout).toBe("Cancelled 1 shard.\n");
    await untilOver("slow");
    expect(markers("slow")).toEqual(["shard_0.fail", "shard_1.fail"]);
  });

  test("a shard that keeps failing stops at its last attempt, and plain sbatch gives it more", async () => {
    await from.fill("down", below("in/", objectsOf(1)));
    const options = [
      "--job-name",
      "down",
      "--max-attempts",
      "2",
      "--rclone-flags",
      "--retries 1 --low-level-retries 1",
    ];
    await copy("down", "down", "--dest", "down:down", ...options, "--submit");
    await untilOver("down");
    expect(await json("xfer", "status", "--run-dir", "down")).toMatchObject({
      state: "failed",
      shards: [{ attempts: 2 }],
    });
    expect(markers("down")).toEqual(["shard_0.fail"]);
    await ada.run("sbatch", ["down/sbatch_array.sh"], { RCLONE_CONFIG_DOWN_ENDPOINT: to.url });
    await untilOver("down");
    expect([markers("down"), await to.keys("down")]).toEqual([["shard_0.done"], ["object 0"]]);
  });

  test("rclone runs from an image, one shard at a time, in more shards than an array can have", async () => {
    const objects = objectsOf(5);
    await from.fill("image", below("in/", objects));
    const image = squash(rcloneRoot(join(site.cluster.folder, "rclone")), join(site.cluster.folder, "rclone.sqsh"));
    const config = ada.write(`${HOSTILE}:.conf`, ada.read("rclone.conf"));
    await copy(
      "image",
      HOSTILE,
      "--job-name",
      HOSTILE,
      "--num-shards",
      "5",
      "--array-concurrency",
      "1",
      "--rclone-image",
      image,
      "--rclone-config",
      config,
    );
    ada.write(`${HOSTILE}/state/shard_1.done`, "");
    const { stdout } = await qrun("xfer", "slurm", "submit", "--run-dir", HOSTILE);
    const ids = stdout.match(/(?<=^Submitted job )\d+(?=, for 2 of 5 shards)/gm);
    expect(ids).toHaveLength(2);
    await untilOver(HOSTILE);

    expect(await to.contents("image")).toEqual({ ...objects, "object 3": undefined });
    expect(ada.read(`${HOSTILE}/logs/shard_4_attempt_1.log`)).toContain("rclone of the image");
    const times = await site.cluster.until("sacct", async () => {
      const rows = (await admin("sacct", "-nXP", "-j", ids.join(), "-o", "start,end,state")).match(
        /.+(?=\|COMPLETED)/g,
      );
      return rows?.length === 4 && rows.sort().flatMap((row) => row.split("|"));
    });
    expect(times).toEqual(times.toSorted());
    expect(readdirSync(ada.folder, { recursive: true }).filter((path) => /(^|\/)pwned$/.test(path))).toEqual([]);
  });

  test("a sweep with a broken payload, or with no QPU, ends with what to do", async () => {
    await ada.run("mkdir", ["broken"]);
    ada.write("broken/p.json", '{"pubs": [');
    expect(await qrun("sweep", "broken", "unmade", "--qpu", "a")).toMatchObject(says(2, "broken JSON"));
    ada.write("broken/p.json", JSON.stringify({ pubs: [[FLIP]] }));
    expect(await qrun("sweep", "broken", "unmade")).toMatchObject(says(2, "add --qpu with some of a, b."));
  });

  test("a sweep shares its cost among the QPUs, and pays once though a shard is killed and a task fails", async () => {
    await ada.run("mkdir", ["payloads"]);
    const shots = [30_000, 10_000, 10_001, 10_002, 10, 11];
    for (const count of shots) ada.write(`payloads/p${count}.json`, JSON.stringify({ pubs: [[FLIP, null, count]] }));
    const sweep = () => qrun("sweep", "payloads", "sweep", "--qpu", "both", "--num-shards", "2");
    await direct.fault({ on: "task", do: "fail", times: 1 });
    await direct.fault({ on: "task", do: "hold", skip: 2, times: 0 });
    expect((await sweep()).stdout).toMatch(/for 1 of 2 shards \(--qpu=a\).*\n.*for 1 of 2 shards \(--qpu=b\)/);
    await site.cluster.until("a task on each QPU", async () => (await direct.state()).jobs.length === 4);
    expect((await sweep()).stdout).toContain("Nothing to submit");
    const { shards } = await json("sweep", "status", "sweep");
    expect(Math.abs(shards[0].size - shards[1].size)).toBeLessThan(1);
    await admin("scontrol", "requeue", shards[0].job);
    await site.cluster.until("the requeue", async () => (await site.cluster.job(shards[0].job)).state === "PENDING");
    await direct.clearFaults();
    await untilOver("sweep");

    expect((await sweep()).stdout).toContain("Nothing to submit: every shard is done.");
    const rows = await json("sweep", "gather", "sweep");
    expect(rows.map(({ name, outcome, count }) => [name, outcome, count])).toEqual(
      shots.toSorted((a, b) => a - b).map((count) => [`p${count}`, "01", count]),
    );
    expect(new Set(rows.map(({ qpu }) => qpu))).toEqual(new Set(["a", "b"]));
    expect((await direct.state()).jobs).toHaveLength(shots.length + 1);

    // Of the new shards, some have nothing left to do. They must end, and give their QPUs back.
    ada.write("payloads/added.json", JSON.stringify({ pubs: [[FLIP, null, 12]] }));
    await sweep();
    await untilOver("sweep");
    expect(await json("sweep", "status", "sweep")).toMatchObject({ state: "done", done: shots.length + 1 });
    expect((await direct.state()).jobs).toHaveLength(shots.length + 2);
  });
});
