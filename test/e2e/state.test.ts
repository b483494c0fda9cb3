/** Expiry, deletes, backups and restores, as users and admins meet them. */
import { chownSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { takeBackup } from "../../src/store/backup/take.js";
import { example } from "../docs/pages.js";
import { shellOf } from "../docs/shell.js";
import { KeepingRig, LARGE } from "../store/keeping-rig.js";
import { Emulator } from "../support/emulator.js";
import { asPayload, FLIP, IQM_FLIP } from "../support/payloads.js";
import { QRUN } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { Account, Site } from "../support/site.js";
import { configFor } from "../support/vendor.js";

const says = (code: number, message: string) => ({ code, stderr: expect.stringContaining(message) });
const SIMULATOR = "name=sim type=simulator\n";

/** Its payload and its result both go to the spool. */
const bulky = (seed: number) => ({
  program: "sampler" as const,
  bytes: Buffer.from(JSON.stringify({ pubs: [[FLIP, null, 45_000 + seed]], support_qiskit: false }).padEnd(300_000)),
});

test("a backup that is taken under load and expiry restores, with the same results, and the manual's steps work", async () => {
  const site = await new Site().serve(SIMULATOR + example("state.md", "keep_days=30"));
  const [client, shell] = [site.connect(), shellOf(site)];
  const results = new Map<string, Buffer>();
  const keep = async (options = {}) => {
    const { task, result } = await client.run(bulky(results.size), options);
    results.set(task.id, result);
    return task;
  };
  const first = await keep({ key: "k" });
  const expiry = new Date(Date.parse(first.finished_at) + 30 * 24 * 3600_000).toISOString();
  expect(await site.json("tasks")).toMatchObject([{ expires_at: expiry, removed_at: null }]);

  let isLoaded = true;
  const load = async () => {
    while (isLoaded) await client.delete((await keep()).id);
  };
  const kept = [first, await keep()];
  const loads = [load(), load()];
  await site.qrun("admin", "backup", "loaded.qrmi").finally(() => {
    isLoaded = false;
  });
  await Promise.all(loads);
  expect(await shell(example("state.md", "qrun admin backup"))).toMatch(
    /^Backed up \d+ tasks.*\n.* is whole.*\nRestored/,
  );
  const stored = await client.tasks().then((tasks) => tasks.reduce((sum, task) => sum + task.stored_bytes, 0));
  expect(await shell(example("state.md", "qrun delete"))).toMatch(
    /^Deleted the data of 0 tasks.*\nUSER.*\n\S+ +\d+ +54\d\.\d kB\n/,
  );
  expect((await client.connection.call("admin.storage", {})).result).toMatchObject({
    keep_days: 30,
    users: [{ bytes: stored }],
  });

  site.write("qpu.conf", `${SIMULATOR}keep_days=0.000001`);
  await client.connection.call("admin.reload", {});
  await eventually(() => readdirSync(join(site.folder, "state", "spool")).length === 0);
  expect(await site.qrun("result", first.id, "out")).toMatchObject(says(1, "by the site's keep_days=0.000001."));
  expect(await client.logs(first.id)).toContain("its data expired on");
  await expect(client.submit(bulky(0), { key: "k" })).rejects.toMatchObject({ code: "result_expired" });

  const restore = () => site.qrun("admin", "restore", "loaded.qrmi", "--state", "state");
  expect(await restore()).toMatchObject(says(7, "another service is using"));
  await site.service.kill("SIGTERM");
  renameSync(join(site.folder, "state"), join(site.folder, "aside"));
  expect(await restore()).toMatchObject({ code: 0 });
  await site.serve(SIMULATOR);
  const restored = (await client.tasks()).filter(({ state, removed_at }) => state === "completed" && !removed_at);
  expect(restored.slice(0, 2).map(({ id }) => id)).toEqual(kept.map(({ id }) => id));
  for (const { id } of restored) expect((await client.wait(id)).result.equals(results.get(id))).toBe(true);

  const many = [...Array(600).fill(first.id), kept[1].id];
  expect(await client.delete(many)).toMatchObject({ deleted: 2, freed_bytes: stored });
  await expect(client.delete("nobodys")).rejects.toMatchObject({ code: "unknown_task" });
});

test("a task that was queued at the backup, and has been paid for since, is not sent to the vendor again", async () => {
  await using emulator = await Emulator.start("iqm-server", "--task-ms", 600_000);
  const site = await new Site().serve(configFor(emulator, { lanes: 1 }));
  const client = site.connect();
  const payload = asPayload("iqm", { iqmjson: { circuits: [IQM_FLIP], shots: 1 }, job_type: "circuit" });
  const sent = await client.submit(payload);
  const queued = await client.submit(payload, { key: "k" });
  await eventually(async () => (await client.status(sent.id)).vendor_id);
  await takeBackup(join(site.folder, "state"), join(site.folder, "backup"), new AbortController().signal);
  await client.cancel(sent.id);
  await eventually(async () => (await client.status(queued.id)).vendor_id);

  await site.service.kill();
  renameSync(join(site.folder, "state"), join(site.folder, "aside"));
  const report = await site.json("admin", "restore", "backup", "--state", "state");
  expect(report).toMatchObject({ failed_tasks: 1, resumed_tasks: 1 });
  await site.serve();
  expect((await client.wait(sent.id)).task.error.message).toContain("cancelled job");
  expect((await client.run(payload, { key: "k" })).task).toMatchObject({
    id: queued.id,
    error: { code: "result_unreachable" },
  });
  expect((await emulator.state()).jobs).toHaveLength(2);
});

/** The script has qrun as "$@". */
function inMountNamespace(account: Account, script: string, env = {}) {
  const shell = ["sh", "-c", script, "sh", process.execPath, QRUN];
  return account.spawn("unshare", ["--user", "--map-root-user", "--mount", ...shell], env).done;
}

async function accountWithBackup() {
  const account = new Account();
  await using rig = new KeepingRig(account.folder);
  await rig.run("large", LARGE);
  await takeBackup(rig.folder, join(account.folder, "whole"), new AbortController().signal);
  return account;
}

test("on a full disk a backup and a restore say so and leave nothing, and root restores for the folder's owner", async () => {
  const account = await accountWithBackup();
  const script = `mkdir small && mount -t tmpfs -o size=300k tmpfs small
    "$@" admin backup small/backup --state .; echo "exit $?, left: $(ls -A small)"
    "$@" admin restore whole --state small; echo "exit $?, left: $(ls -A small)"`;
  const { stdout, stderr } = await inMountNamespace(account, script);
  expect(stdout).toBe("exit 6, left: \nexit 3, left: service.lock\n");
  expect(stderr).toMatch(
    /^qrun: cannot back .* no space left on device.*\nqrun: cannot restore .* no space left on device.*\n$/,
  );

  if (process.getuid() !== 0) return;
  const folder = join(account.folder, "theirs");
  mkdirSync(folder);
  chownSync(folder, 65534, 65534);
  const restore = (state: string) => account.qrun("admin", "restore", "whole", "--state", state);
  expect(await restore("new")).toMatchObject(says(0, `chown -R USER: ${join(account.folder, "new")}\n`));
  expect(await restore("theirs")).toMatchObject({ code: 0, stderr: "" });
  const owners = readdirSync(folder, { recursive: true }).map((name) => [name, statSync(join(folder, name)).uid]);
  expect(Object.fromEntries(owners)).toEqual({
    "service.lock": 65534,
    spool: 65534,
    "spool/large.result": 65534,
    "state.db": 65534,
  });
});

test("on a damaged state.db the service exits with a code on which systemd does not start it again", async () => {
  const account = new Account();
  account.write("state.db", "x".repeat(5000));
  expect(await account.qrun("serve", "--state", ".")).toMatchObject(says(9, "is damaged. Stop the service, move"));
  const unit = readFileSync(new URL("../../systemd/qrmi.service.in", import.meta.url), "utf8");
  expect(unit).toMatch(/^RestartPreventExitStatus=.*\b9\b/m);
});

test("on a full disk a user can still delete, and the disk gets the room back", async () => {
  const account = new Account();
  {
    await using rig = new KeepingRig(account.folder);
    for (let count = 0; count < 70; count++) await rig.run(`t${count}`, LARGE.subarray(0, 250_000), {}, "uid:0");
  }
  const script = `mkdir small && mount -t tmpfs -o size=40m tmpfs small && cp state.db small
    "$@" serve --state small --listen $QRMI_ENDPOINT >&2 & trap "kill $!; wait" EXIT
    until [ "$(stat -c %s small/reserve)" = 8388608 ]; do sleep 0.1; kill -0 $! || exit; done 2>/dev/null
    cat /dev/zero > small/filler
    "$@" delete --older-than 0 && stat -c %s small/state.db`;
  const { stdout } = await inMountNamespace(account, script, { QRMI_ENDPOINT: `ipc://${account.folder}/socket` });
  const [, left] = /^Deleted the data of 70 tasks, 17.5 MB.*\n(\d+)\n$/.exec(stdout) ?? expect.unreachable(stdout);
  expect(Number(left)).toBeLessThan(1e6);
});
