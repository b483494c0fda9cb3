/** The manual's config files, and its commands for admins. */
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FLIP } from "../support/payloads.js";
import { Account, startSite } from "../support/site.js";
import { example, transcript } from "./pages.js";
import { shellOf } from "./shell.js";

test("the config files are sound, and the mistake is reported as shown", async () => {
  const admin = new Account();
  for (const name of ["da_apikey", "iqm_token", "pasqal_secret"]) admin.write(name, "secret");
  admin.write("s3_accesstoken", "id:secret");
  chmodSync(join(admin.folder, admin.write("qrmi-munge", "")), 0o700);
  const here = { "/etc/qrmi": admin.folder };
  const first = example("config.md", "name=da-local-backend", here);
  const more = [
    example("admin.md", "admin_users=", { ibm_fez: "ibm_torino" }),
    example("accounts.md", "quota_seconds=3600"),
    example("iqm.md", "type=iqm-server", here),
    example("pasqal.md", "type=pasqal-cloud", { ...here, "/usr/local/sbin": admin.folder, "…": "id" }),
  ];
  expect(await admin.qrun("admin", "check", admin.write("all.conf", first + more.join("")))).toMatchObject({
    code: 0,
    stderr: "",
  });

  admin.write("qpu.conf", first.replace("da_apikey_file", "da_apikey_fle"));
  const { script, output } = transcript(example("config.md", "da_apikey_fle"));
  expect(await shellOf(admin)(`! ${script.trim()} 2>&1`)).toBe(output);
});

test("Slurm's lines, usage, and a job of PBS", async () => {
  const site = await startSite("name=ibm_fez type=simulator lanes=2");
  const sh = shellOf(site);
  const { script, output } = transcript(example("admin.md", "$ qrun admin slurm-config"));
  expect(await sh(`QRMI_CONFIG_DIR=. ${script}`)).toContain(output.replace("…\n", ""));

  site.write("flip.qasm", FLIP);
  site.write("job", example("schedulers.md", "#PBS", { "python vqe.py": "qrun sample flip.qasm out" }));
  await sh("PBS_JOBID=12.head PBS_O_WORKDIR=. bash job");
  const usage = await sh(example("accounts.md", "--csv", { "2026-02-01": "2126-02-01" }));
  expect(usage).toMatch(/^account,resource,tasks,.*\n,ibm_fez,1,/);

  const job = { LSB_JOBID: "55", LSB_JOBINDEX: "3" };
  await site.start(["hold", "--", "sh", "-c", "echo held; cat"], job).printed(/held/);
  expect((await sh(example("schedulers.md", "qrun admin usage"))).match(/pbs:12\.head/g)).toHaveLength(2);
  expect((await site.json("admin", "status")).leases).toEqual([]);
});

test("a simulated day", async () => {
  const script = example("leases.md", "qrun admin simulate", { "--nodes": "--hours 2 --nodes" });
  expect(await shellOf(new Account())(script)).toMatch(/^800 nodes and 2 QPUs.*^QPUs busy( +[\d.]+%){3}$/ms);
});
