/** One user's text on its way through the service: into SQL, the logs, and what an admin is shown. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Site } from "../support/site.js";
import { AWKWARD, OBEYED } from "./awkward.js";

const PAYLOAD = Buffer.from('{"pubs": []}');
const SOURCE = { form: "json", sha256: "0".repeat(64) } as const;
const linesOf = (text: string) => text.split("\n").slice(0, -1);

test("users' text is stored and found as it was, and forges no line of a log or an admin's table", async () => {
  const site = new Site();
  site.env.QRMI_LOG_LEVEL = "debug";
  await site.serve("name=sim type=simulator");
  const { connection } = site.connect();
  const call = async (op, args, options = {}) => (await connection.call(op, args, options)).result;
  const refusal = (op, args) => call(op, args).then(JSON.stringify, ({ code }) => code);
  const plain = AWKWARD.filter((text) => !/\p{Cc}/u.test(text));
  const accounts = plain.filter((text) => !/[\p{C}\p{Z}]/u.test(text));

  // With this held, no task reaches the simulator.
  const lease = (at: number | string) => `lease-${at}`.padEnd(16, "-");
  await call("lease.acquire", { lease: lease("all"), mode: "exclusive", label: plain.join("").slice(0, 120) });
  const waiter = site.connect().connection;
  const submit = async (at: number, more: object) =>
    (await waiter.call("task.submit", { task: `task-000${at}`, program: "sampler", ...more }, { body: PAYLOAD }))
      .result;
  for (const [at, name] of AWKWARD.entries()) {
    const own = plain.includes(name) ? { key: name, label: name } : {};
    await submit(at, { source: { ...SOURCE, name }, ...own });
    expect(await refusal("task.result", { task: name })).toBe("unknown_task");
    expect(await refusal("lease.acquire", { lease: lease(at), resources: [name] })).toMatch(
      /^(unknown_res|invalid_in)/,
    );
    expect(await call("admin.usage", { by: ["user"], user: name, account: name })).toEqual([]);
    const found = await call("task.list", { key: name });
    expect(found.map(({ source }) => source.name)).toEqual(plain.includes(name) ? [name] : []);
  }
  for (const [at, account] of accounts.entries()) {
    const outside_job = { scheduler: "pbs", id: `${at}`, account };
    waiter.call("lease.acquire", { lease: lease(`job${at}`), outside_job, label: account }).catch(() => {});
  }
  await waiter.call("hello", {});
  const reason = AWKWARD.filter((text) => plain.includes(text) && OBEYED.test(text)).join("\u2028");
  await call("admin.drain", { resource: "sim", reason });

  const commands = ["tasks --limit 100", "admin status", "admin audit --limit 1000"].map((line) => line.split(" "));
  const shown = async (...args: string[]) => {
    const { code, stdout, stderr } = await site.qrun(...args);
    expect([code, stderr]).toEqual([0, ""]);
    expect(stdout).not.toMatch(OBEYED);
    return stdout;
  };
  const [tasks, status, audit] = await Promise.all(commands.map((args) => shown(...args).then(linesOf)));
  const [taskList, { leases, resources }, records] = await Promise.all(
    commands.map((args) => shown(...args, "--json").then(JSON.parse)),
  );
  expect(taskList.map(({ source }) => source.name)).toEqual(AWKWARD);
  expect(resources[0].reason).toContain(reason);
  expect(records.flatMap((record) => (record.event === "refused" && record.resources) || [])).toEqual(AWKWARD);
  expect([tasks.length, audit.length]).toEqual([AWKWARD.length + 1, records.length + 1]);
  expect(status.slice(status.findIndex((line) => line.startsWith("LEASE "))).length).toBe(leases.length + 1);

  site.write("qpu.conf", "name=sim type=gpj.\u202eexe\x9b");
  site.service.child.kill("SIGHUP");
  await site.service.printed(/config not reloaded/);
  const { stderr } = await site.service.kill("SIGTERM");
  const written = [stderr, readFileSync(join(site.folder, "state", "audit.jsonl"), "utf8")];
  for (const text of written) expect(text).not.toMatch(OBEYED);
  for (const line of written.flatMap(linesOf)) expect(Object.keys(JSON.parse(line)).join()).toMatch(/^(level|format_)/);
  expect(written[0]).toContain("gpj.\\u202eexe");
  expect(readdirSync(site.folder)).not.toContain("WAS_RUN");
});
