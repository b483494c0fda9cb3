/** Whatever it is doing, SIGTERM ends the service with code 0, and leaves nothing but its state. */
import { existsSync, readdirSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ENDLESS, sampler } from "../support/payloads.js";
import { isRunning, QRUN } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { Site } from "../support/site.js";
import { countsOf, FLIPPED, flip, sharedEmulator, VendorSite } from "../support/vendor.js";

const emulator = sharedEmulator("direct-access");
const never = new Promise(() => {});

async function stopsCleanly(site: Site, meanwhile = async () => {}) {
  const workers = site.workers();
  const ended = site.service.kill("SIGTERM");
  await meanwhile();
  const { code, stderr } = await ended;
  expect(code).toBe(0);
  expect(stderr).not.toMatch(/"level":"error"|^[^{\n]/m);
  expect(workers.filter(isRunning)).toEqual([]);
  expect(existsSync(join(site.folder, "socket"))).toBe(false);
  expect(readdirSync(join(site.folder, "state"))).not.toContain("service.owner");
}

test("while it starts", async () => {
  const site = new Site();
  await site.spawn("mkfifo", ["-m", "600", "qpu.conf"]).done;
  const args = ["serve", "--config", "qpu.conf", "--state", "state", "--listen", site.endpoint];
  site.service = site.start(args, { QRMI_WARM_UP: "yes" });
  await eventually(() => existsSync(join(site.folder, "state", "service.owner")));
  await stopsCleanly(site, () => writeFile(join(site.folder, "qpu.conf"), "name=sim type=simulator"));
});

test("while it simulates, and a request waits for its deadline", async () => {
  const site = await new Site().serve("name=sim type=simulator");
  const client = site.connect();
  const { id } = await client.submit(sampler(ENDLESS));
  await eventually(async () => (await client.status(id)).state === "running");
  await site.start(["hold", "--mode", "exclusive", "--timeout", "3600", "true"]).printed(/waiting for sim/);
  expect(site.workers()).toHaveLength(1);
  await stopsCleanly(site);
});

test("while a submit is on its way to the disk, the next service is kept out until that has ended", async () => {
  const site = new Site();
  const slowDisk = `const files = require("node:fs/promises"), { open } = files;
    files.open = async (path, ...rest) => {
      if (String(path).endsWith(".payload")) {
        console.log("writing");
        await require("node:events").once(process.stdin.resume(), "end");
      }
      return open(path, ...rest);
    };`;
  site.env.NODE_OPTIONS = `--require ${join(site.folder, site.write("slow-disk.cjs", slowDisk))}`;
  await site.serve("name=sim type=simulator");
  site
    .connect()
    .submit({ program: "sampler", bytes: Buffer.from("{}".padEnd(300_000)) })
    .catch(() => {});
  await site.service.printed(/writing/);
  const state = join(site.folder, "state");
  await stopsCleanly(site, async () => {
    await eventually(() => !existsSync(join(state, "state.db-wal")));
    expect((await site.qrun("serve", "--state", state, "--listen", "nowhere")).code).toBe(7);
    site.service.child.stdin.end();
  });
  expect(readdirSync(join(state, "spool"))).toEqual([]);
});

test("at each step of a vendor's task, and when idle", async () => {
  const site = await VendorSite.start(emulator(), { request_seconds: 3600 });
  await emulator().fault({ on: "task", do: "hold" });
  const restartAt = async (reached: Promise<unknown>, meanwhile?: () => Promise<void>) => {
    await reached;
    await stopsCleanly(site, meanwhile);
    await site.serve();
  };
  const uploading = site.s3.stall(/^PUT .*input_/, "before");
  const submitting = site.api.stall(/^POST \/v1\/jobs$/, "after");
  const downloading = new Promise((resolve) =>
    site.s3.on(/^GET .*results_/, async (forward) => ({ ...(await forward().finally(resolve)), rest: never })),
  );
  const client = site.connect();
  const { id } = await client.submit(flip);

  await restartAt(uploading);
  // It waits some seconds for the vendor that hangs, so the second signal finds it stopping.
  await restartAt(submitting, async () => {
    await site.service.printed(/stopping/);
    site.service.child.kill("SIGTERM");
  });
  await restartAt(site.untilProgress(id, /^running/), () => emulator().clearFaults());
  await restartAt(downloading);
  expect(countsOf(await client.wait(id))).toEqual(FLIPPED);
  expect(await site.leftNothing()).toEqual([1]);
  await site.untilCleanedUp();
  await stopsCleanly(site);
});

test("a payload that was sent ahead leaves the bucket at a stop, and after a kill the log names it", async () => {
  const site = await VendorSite.start(emulator(), { lanes: 1 });
  await emulator().fault({ on: "task", do: "hold" });
  const client = site.connect();
  await client.submit(flip);
  await site.untilJobs(1);
  const [running] = await emulator().objects();
  await client.submit(flip);
  const sentAhead = () => eventually(async () => (await emulator().objects()).find((name) => name !== running));
  await sentAhead();
  await stopsCleanly(site);
  expect(await emulator().objects()).toEqual([running]);

  await site.serve();
  const name = await sentAhead();
  await site.service.kill();
  await site.serve(site.line({ s3_url: `${site.s3.via(emulator().s3_url)}/elsewhere` }));
  await site.service.printed(new RegExp(`the object ${name} may be left where \\w+ led before`));
});

test("a stop leaves a payload that was sent ahead before a reload, and whose task has gone to the vendor since", async () => {
  const site = await VendorSite.start(emulator(), { lanes: 1 });
  await emulator().fault({ on: "task", do: "hold", times: 2 });
  const client = site.connect();
  const { id } = await client.submit(flip);
  await site.untilJobs(1);
  await client.submit(flip);
  await eventually(async () => (await emulator().objects()).length === 2);
  site.write("qpu.conf", site.line({ lanes: 1, url: emulator().url }));
  await client.connection.call("admin.reload", {});
  await client.cancel(id);
  const [, next] = await site.untilJobs(2);
  await stopsCleanly(site);
  expect(await emulator().objects()).toContain(`input_${next.id}.json`);
});

test("after a stop, a start on a full disk says so, and one with room works", async () => {
  const site = new Site();
  site.write("qpu.conf", "name=sim type=simulator");
  const script = `mkdir disk && mount -t tmpfs -o size=2m none disk && mkfifo ready || exit
    once() {
      "$@" serve --config qpu.conf --state disk/state --listen ipc://socket > ready &
      while read -r line; do case $line in "For clients"*) kill $!; esac; done < ready
      wait $!; echo $?
    }
    once "$@"; cat /dev/zero > disk/filler; once "$@"; rm disk/filler; once "$@"`;
  const apart = ["--map-root-user", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-c", script, "sh"];
  expect(await site.spawn("unshare", [...apart, process.execPath, QRUN]).done).toMatchObject({
    stdout: "0\n3\n0\n",
    stderr: expect.stringMatching(/^qrun: the service cannot .*(the disk is full|no space left)/m),
  });
});
