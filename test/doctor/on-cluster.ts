/** The part of `qrun doctor`'s tests that needs a cluster. It borrows that of slurm/users.test.ts. */
import { readFileSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { PLUGIN } from "../../src/slurm/site-lines.js";
import type { User } from "../slurm/cluster.js";
import type { SlurmSite } from "../slurm/site.js";
import { finding, statuses } from "./findings.js";

/** `configWith` gives the site's config with other settings for its simulator `sim`, which has two lanes. */
export async function examineCluster(site: SlurmSite, user: User, configWith: (sim: string) => string) {
  const { cluster } = site;
  const doctor = async (env = {}, checks = ["slurm"]) => {
    const { stdout, code } = await user.run("qrun", ["doctor", ...checks, "--json"], env);
    const found = JSON.parse(stdout);
    expect(code).toBe(found.some(({ status }) => status === "failed") ? 1 : 0);
    return found;
  };
  /** On a machine of the same cluster whose files differ. */
  const elsewhere = (name: string, plugstack: string, change = (conf: string) => conf) => {
    const conf = readFileSync(cluster.env.SLURM_CONF, "utf8");
    const line = `PlugStackConfig=${user.write(`${name}.plugstack`, plugstack)}`;
    return doctor({ SLURM_CONF: user.write(`${name}.conf`, change(conf.replace(/^PlugStackConfig=.*/m, line))) });
  };
  const allJobs = () => cluster.admin("squeue", "--noheader", "--states=all", "--format=%i");

  const [jobs, audited] = [(await allJobs()).split("\n"), site.audit().length];
  const healthy = await doctor({}, ["munge", "slurm"]);
  expect(healthy.map(({ check, item, status }) => `${check} ${item} ${status}`)).toEqual([
    ...["credential", "service"].map((item) => `munge ${item} ok`),
    ...["controller", "plugin", "endpoint", "licences", "job_submit"].map((item) => `slurm ${item} ok`),
  ]);
  expect(jobs).toEqual(expect.arrayContaining((await allJobs()).split("\n")));
  expect(site.audit().slice(audited)).toEqual([]);

  const socket = join(user.folder, "no-socket");
  user.write("ours.included", `# A comment\nrequired ${PLUGIN} endpoint=ipc://${socket} --env:A_KEY=hidden-key\n`);
  const [absent, unbuilt, astray, down] = await Promise.all([
    elsewhere("absent", ""),
    elsewhere("unbuilt", `required ${user.write("spank_qrmi.so", "no library")} endpoint=${site.endpoint}\n`),
    elsewhere("astray", `include ${user.folder}/*.included\n`),
    // The last of the cluster's own block of ports, which none of its daemons takes.
    elsewhere("down", `required ${PLUGIN}\n`, (conf) =>
      conf.replace(/^SlurmctldPort=(\d+)/m, (_, port) => `SlurmctldPort=${Number(port) + 30}\nMessageTimeout=1`),
    ),
  ]);
  expect(absent).toContainEqual(finding("plugin", "failed", /absent.plugstack has no spank_qrmi.so/, /slurm-config/));
  expect(unbuilt).toContainEqual(finding("plugin", "failed", /does not load.*too short/, /unbuilt.plugstack:1/));
  expect(astray).toContainEqual(finding("endpoint", "failed", /there is no socket .*no-socket/, /ours.included:2/));
  expect(JSON.stringify(astray)).not.toContain("hidden-key");
  expect(down).toContainEqual(finding("controller", "failed", /Unable to contact/, /Start slurmctld/));
  expect(statuses(down)).toMatchObject({ plugin: "ok", endpoint: "ok", licences: "skipped", job_submit: "skipped" });

  // slurmctld reads the script anew once its time, in seconds, is later.
  const script = readFileSync(join(cluster.folder, "job_submit.lua"));
  const install = (text: string | Buffer, later: number) =>
    utimesSync(cluster.write("job_submit.lua", text), new Date(), new Date(Date.now() + later));
  await site.reconfigure(configWith("lanes=3"));
  install("function slurm_job_submit() return slurm.SUCCESS end\nslurm_job_modify = slurm_job_submit\n", 5000);
  const unfinished = await doctor().finally(() => install(script, 10_000));
  expect(unfinished).toContainEqual(finding("licences", "failed", /has sim:2.* needs sim:3/, /Licenses line/));
  expect(unfinished).toContainEqual(finding("job_submit", "failed", /does not give jobs their licences/, /Copy/));
}
