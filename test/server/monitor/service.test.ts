import { existsSync, rmSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { example, transcript } from "../../docs/pages.js";
import { Emulator } from "../../support/emulator.js";
import { BELL, sampler } from "../../support/payloads.js";
import { Relay } from "../../support/relay.js";
import { Site } from "../../support/site.js";
import { configFor, soon } from "../../support/vendor.js";
import { get, scrape } from "./scrape.js";

async function watchedSite(config = "name=sim type=simulator", ...flags: string[]) {
  const site = await new Site().serve(config, "--http", "0", ...flags);
  const [url] = await site.service.printed(/(?<=^Status page: )http:\/\/127\.0\.0\.1:\d+\/$/m);
  const health = async () => {
    const reply = await get(url, "/health");
    const { problems, warnings } = reply.json();
    return [reply.status, ...[...problems, ...warnings].map(({ code }) => code)].join(" ");
  };
  return Object.assign(site, { url, health });
}

test("without --http nothing of it is loaded, and no file is written", async () => {
  const site = new Site();
  const spy = `const fs = require("fs"), read = fs.readFileSync;
    fs.readFileSync = (path, ...rest) => { const got = read(path, ...rest);
      if (/parts.*js$/.test(path)) console.error(/qrmi_lanes|process_cpu_user/.test(got) ? "monitor" : "other");
      return got; };`;
  site.env.NODE_OPTIONS = `--require ./${site.write("spy.cjs", spy)}`;
  const loaded = async (...flags: string[]) => {
    await site.serve("name=sim type=simulator", ...flags);
    const { stdout, stderr } = await site.service.kill("SIGTERM");
    return [/^monitor$/m.test(stderr), /Status page/.test(stdout), existsSync(`${site.folder}/state/timeline.json`)];
  };
  expect(await loaded()).toEqual([false, false, false]);
  expect(await loaded("--http", "localhost:0")).toEqual([true, true, true]);
});

test("it counts clients, requests, refusals, stored bytes and reloads, and names users only if asked", async () => {
  const site = await watchedSite(undefined, "--http-names");
  const [holder, other] = [site.connect(), site.connect()];
  await holder.acquire("sim", { mode: "exclusive" });
  const payload = sampler(BELL);
  await other.submit(payload);
  await expect(other.status("0123456789abcdef0123")).rejects.toMatchObject({ code: "unknown_task" });
  await expect(other.connection.call("no.such", {})).rejects.toMatchObject({ code: "bad_request" });
  site.write("qpu.conf", "name=sim type=simulatr");
  await expect(other.connection.call("admin.reload", {})).rejects.toMatchObject({ code: "invalid_config" });
  await soon(site.health).toBe("200 reload_failed");
  const metrics = await scrape(site.url);
  expect(metrics).toMatchObject({
    qrmi_clients: 2,
    qrmi_requests_open: 0,
    qrmi_stored_bytes: payload.bytes.length,
    'qrmi_requests_total{operation="lease.acquire"}': 1,
    'qrmi_requests_total{operation="task.submit"}': 1,
    'qrmi_requests_total{operation="task.cancel"}': 0,
    'qrmi_requests_total{operation="unreadable"}': 1,
    'qrmi_refusals_total{code="unknown_task",limit=""}': 1,
    'qrmi_config_reloads_total{outcome="failed"}': 1,
    qrmi_config_last_reload_successful: 0,
  });
  expect(metrics.process_resident_memory_bytes).toBeGreaterThan(2e7);
  expect(metrics.qrmi_disk_size_bytes).toBeGreaterThan(metrics.qrmi_disk_free_bytes);
  const [{ queue }] = (await get(site.url, "/status.json")).json().resources;
  expect(queue.first).toMatchObject([{ program: "sampler", user: userInfo().username }]);

  site.write("qpu.conf", "max_stored_bytes=100\nname=sim type=simulator");
  await other.connection.call("admin.reload", {});
  await expect(other.submit(payload)).rejects.toMatchObject({ code: "limit_exceeded" });
  await other[Symbol.asyncDispose]();
  await soon(site.health).toBe("200");
  const reader = site.connect();
  await reader.resources();
  reader.connection.close();
  await expect
    .poll(() => scrape(site.url), { timeout: 60_000, interval: 1000 })
    .toMatchObject({
      qrmi_clients: 1,
      'qrmi_refusals_total{code="limit_exceeded",limit="max_stored_bytes"}': 1,
      'qrmi_config_reloads_total{outcome="applied"}': 1,
      qrmi_config_last_reload_successful: 1,
      'qrmi_tasks_ended_total{resource="sim",outcome="cancelled"}': 1,
    });
});

test("health fails while the store cannot write and once the socket is deleted, with no client's help", async () => {
  const site = await watchedSite();
  expect((await get(site.url, "/health")).json()).toEqual({ status: "ok", problems: [], warnings: [] });
  await site.limit("fsize", 1);
  await soon(site.health).toBe("503 store_unwritable");
  expect((await get(site.url, "/")).body).toContain("The store cannot write");
  await site.limit("fsize", "unlimited");
  await soon(site.health).toBe("200");
  rmSync(join(site.folder, "socket"));
  await soon(site.health).toBe("503 socket_deleted");
});

test("a vendor's calibration and faults are shown, and its words and the site's key are not", async () => {
  await using emulator = await Emulator.start("qiskit-runtime", "--key", "PLANTED-key");
  const [relay, forRefused] = [await Relay.start(emulator.url), await Relay.start(emulator.url)];
  const through = (each: Relay) => ({ url: each.via(emulator.url), iam_url: each.via(emulator.iam_url) });
  relay.rewrite(/status$/, (state) => ({ ...state, state: true, status: "paused", message: "PLANTED reason" }));
  const lines = [
    configFor(emulator, { name: "well" }),
    configFor(emulator, { name: "paused", ...through(relay) }),
    configFor(emulator, { name: "refused", ...through(forRefused) }).replace("PLANTED-key", "PLANTED-wrong"),
  ];
  const site = await watchedSite(lines.join("\n"));
  const resources = async () => (await get(site.url, "/status.json")).json().resources;
  await soon(resources).toMatchObject([
    { state: "idle", simulated: true, calibration: { t1: { count: 12 }, two_qubit_error: {}, one_qubit_error: {} } },
    { state: "unavailable", reason: "The vendor says that it is paused.", calibration: {} },
    { state: "unavailable", reason: "The vendor refuses the site's credentials.", calibration: null },
  ]);
  await soon(site.health).toBe("200 resource_unavailable resource_unavailable");
  const uncounted = async () => {
    const metrics = await scrape(site.url);
    const calls = (name, outcome) => metrics[`qrmi_vendor_requests_total{resource="${name}",outcome="${outcome}"}`];
    const refused = forRefused.passed.length - calls("refused", "refused");
    return [relay.passed.length - calls("paused", "ok"), refused, calls("refused", "ok"), calls("well", "broken")];
  };
  await soon(uncounted).toEqual([0, 0, 0, 0]);
  expect((await site.qrun("resources")).stdout).toContain("PLANTED reason");
  for (const path of ["/", "/status.json", "/metrics", "/health"])
    expect((await get(site.url, path)).body).not.toMatch(/PLANTED|127\.0\.0\.1|crn:/);
});

test("a bad address or a port in use is refused by name", async () => {
  const site = await watchedSite();
  const { port } = new URL(site.url);
  // What a service notes as it starts depends on the machine.
  site.env.QRMI_LOG_LEVEL = "warn";
  const refusals = [
    [["--http", ":9830"], /It must be a port from 0 to 65535, or HOST:PORT/],
    [["--http", "65536"], /It must be a port from 0 to 65535/],
    [["--http-names"], /^qrun: --http-names needs --http, such as --http 9830.\n$/],
    [["--http", port], new RegExp(`^qrun: --http cannot listen on 127.0.0.1:${port}: the port is in use. [^\n]+\n$`)],
  ] as const;
  for (const [flags, message] of refusals) {
    const { code, stdout, stderr } = await site.qrun("serve", "--state", "second", ...flags);
    expect([code, stdout, stderr]).toEqual([2, "", expect.stringMatching(message)]);
  }
});

test("the manual's commands work as shown", async () => {
  const site = new Site();
  site.write("qpu.conf", "name=sim type=simulator");
  const command = example("monitoring.md", "qrun serve", { 9830: "0" }).trim().split(" ");
  const [, port] = await site.start(command.slice(1)).printed(/Status page: http:\/\/127.0.0.1:(\d+)/);
  const { script, output } = transcript(example("monitoring.md", "curl", { 9830: port }));
  expect(await site.spawn("sh", ["-c", script]).done).toMatchObject({ code: 0, stdout: output });
});
