/** The checks that ask a service or munge, in this process. */
import { chmodSync, existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { findingsOf } from "../../src/doctor/checks.js";
import type { CheckName } from "../../src/doctor/finding.js";
import { judgeNode } from "../../src/doctor/node.js";
import { judgeVersion } from "../../src/doctor/service.js";
import { judgeJobSubmit } from "../../src/doctor/slurm-plugin.js";
import { embeddedStateFolder } from "../../src/host/settings.js";
import { Munge } from "../support/munge.js";
import { Account, Site } from "../support/site.js";
import { finding, statuses } from "./findings.js";

async function check(name: CheckName, { env, folder }: Account, more = {}) {
  const found = [];
  // A file of our own, so that no Slurm or munge of this machine's is asked.
  const given = { ...env, SLURM_CONF: join(folder, "slurm.conf"), ...more };
  for await (const each of findingsOf(name, given, join(folder, "scratch"))) found.push(each);
  return found;
}

test("a site's service over TCP: who we are, its release and each resource, and what is wrong with each", async () => {
  const site = new Site();
  await site.serveWithTcp(
    "name=sim type=simulator lanes=2\nname=spare type=simulator\nname=broken type=simulator python=./absent",
  );
  const client = site.connect();
  await client.connection.call("admin.drain", { resource: "spare", reason: "new wiring" });
  await client.run({ program: "sampler", bytes: Buffer.from('{"pubs": []}') }, { resource: "broken" });

  expect(await check("service", site)).toEqual([
    finding("connection", "ok", /^tcp:\/\/127.0.0.1:\d+, from QRMI_ENDPOINT, answers, and munge vouches/),
    finding("version", "ok", /as this is/),
    finding("resource", "ok", /^sim \(simulator, 2 lanes\) is idle/),
    finding("resource", "warning", /^spare .* is drained: .*new wiring/, /qrun admin resume spare/),
    finding("resource", "failed", /^broken .* is unavailable: .*absent/, /Install qiskit-aer/),
  ]);
  const stale = await check("service", site, { QRMI_LEASE: "a-token-of-another-day" });
  expect(statuses(stale)).toMatchObject({ connection: "ok", resources: "failed" });
  expect(JSON.stringify(stale)).not.toContain("another-day");

  const own = { QRMI_MUNGE_SOCKET: site.munge.socket };
  expect(statuses(await check("munge", site, own))).toEqual({ credential: "ok", service: "ok" });
  const stranger = await Munge.start(join(site.folder, "stranger"));
  onTestFinished(stranger.stop);
  expect(await check("munge", site, { QRMI_MUNGE_SOCKET: stranger.socket })).toEqual([
    finding("credential", "ok", /makes and reads a credential for you/),
    finding("service", "failed", /munge/, /the same key/),
  ]);

  const otherKey = site.env.QRMI_ENDPOINT.replace(/\w{64}/, "1".repeat(64));
  expect(await check("service", site, { QRMI_ENDPOINT: otherKey, QRMI_CONNECT_SECONDS: "0.3" })).toEqual([
    finding("connection", "failed", /something listens .* has not answered/, /Compare the endpoint's key/),
  ]);

  await site.munge.stop();
  await site.service.kill();
  expect(await check("service", site)).toEqual([finding("connection", "failed", /nothing listens/, /qrun serve/)]);
  site.write("slurm.conf", `AuthInfo=socket=${site.munge.socket}`);
  expect(await check("munge", site)).toEqual([
    finding("credential", "failed", /cannot be reached .*ENOENT/, /Start munged.*AuthInfo in .*slurm.conf/),
    finding("service", "skipped", /cannot be asked/),
  ]);
});

test("the embedded service is not started, and is asked if it is up; its folder must be private", async () => {
  const account = new Account();
  expect(await check("service", account)).toEqual([finding("connection", "unused", /first task starts/)]);
  expect(await check("home", account)).toContainEqual(finding("access", "ok", /can be made/));
  expect(existsSync(account.env.QRMI_HOME)).toBe(false);

  await account.connect().resources();
  expect(statuses(await check("service", account))).toEqual({ connection: "ok", version: "ok", resource: "ok" });
  expect(await check("home", account)).toContainEqual(finding("mode", "ok", /only you/));
  chmodSync(embeddedStateFolder(account.env), 0o755);
  expect(await check("home", account)).toContainEqual(finding("mode", "failed", /mode 755/, /chmod 700/));
});

test("settings that lead nowhere are named", async () => {
  const account = new Account();
  const { folder } = account;
  expect(await check("service", account, { QRMI_ENDPOINT: `ipc://${folder}/none` })).toEqual([
    finding("connection", "failed", /there is no socket/, /qrun serve.*from QRMI_ENDPOINT/),
  ]);
  expect(await check("service", account, { QRMI_ENDPOINT: "somewhere" })).toEqual([
    finding("check", "failed", /"somewhere" is not an endpoint/, /^Use ipc/),
  ]);
  expect(await check("home", account, { QRMI_HOME: join(folder, account.write("file", ""), "home") })).toEqual([
    finding("access", "failed", /file is no folder/, /QRMI_HOME/),
  ]);
  expect(await check("slurm", account)).toEqual([finding("controller", "failed", /no file/, /SLURM_CONF/)]);
  account.write("slurm.conf", "AuthType=auth/slurm");
  expect(await check("munge", account)).toEqual([finding("credential", "unused", /only Slurm/)]);
  mkdirSync(account.env.QRMI_CONFIG_DIR);
  account.write("etc/qpu.conf", "");
  expect(await check("service", account)).toEqual([finding("check", "failed", /this site has QPUs/, /QRMI_ENDPOINT/)]);
});

test("releases and settings that this machine does not have are judged too", async () => {
  const versions = ["18.20.0", "20.18.3", "20.19.0", "24.1.0"];
  expect(versions.map((version) => judgeNode(version).status)).toEqual(["failed", "failed", "ok", "ok"]);
  expect(judgeVersion({ version: "0.0.1", embedded: true, pid: 42 })).toEqual(
    finding("version", "warning", /0\.0\.1/, /kill 42/),
  );
  expect(await judgeJobSubmit("defaults", undefined, {})).toEqual(
    finding("job_submit", "failed", /lacks lua/, /Add lua/),
  );
});
