/** Users who do not trust each other, on one service: identity, access, keys, quotas, usage and the audit log. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { examineCluster } from "../doctor/on-cluster.js";
import { Emulator } from "../support/emulator.js";
import { FLIP } from "../support/payloads.js";
import { configFor } from "../support/vendor.js";
import type { User } from "./cluster.js";
import { missing, notice, says } from "./shared-site.js";
import { SlurmSite } from "./site.js";

const [SITES, ADAS, BOS] = ["the-key-of-the-site", "the-key-of-user-a", "the-key-of-user-b"];

describe.skipIf(missing)(`two users, with a service that is not root${notice}`, () => {
  let [site, direct, runtime]: [SlurmSite, Emulator, Emulator] = [];
  let [ada, bo]: User[] = [];
  const config = (more = "", keys = {}) =>
    [
      "name=sim type=simulator lanes=2",
      configFor(direct, { name: "da", lanes: 2, ...keys }),
      configFor(runtime, { name: "own", lanes: 2, apikey: undefined, crn: undefined }),
      more,
    ].join("\n");

  beforeAll(async () => {
    [direct, runtime] = await Promise.all([
      Emulator.start("direct-access", "--key", SITES),
      Emulator.start("qiskit-runtime", "--key", ADAS, "--key", BOS),
    ]);
    const conf = "AccountingStorageEnforce=associations";
    site = await SlurmSite.start({ config: config(), operator: "www-data", accounting: true, conf });
    const add = (words: string) => site.cluster.admin("sacctmgr", "--immediate", "add", ...words.split(" "));
    await add("account chem,bio");
    await add("user nobody account=chem,bio defaultaccount=bio");
    await add("user games account=bio");
    [ada, bo] = [site.as("nobody"), site.as("games")];
    for (const user of [ada, bo]) {
      user.write("flip.qasm", FLIP);
      await site.cluster.until(
        "the accounts",
        async () => (await user.sh("sbatch --test-only --wrap true")).code === 0,
      );
    }
  });
  afterEach(async () => {
    await Promise.all([direct.reset(), runtime.reset(), site.reconfigure(config())]);
    await site.clear();
  });
  afterAll(() => Promise.all([site?.stop(), direct?.stop(), runtime?.stop()]));

  test.each([
    ["sim", "ipc"],
    ["da", "tcp"],
  ])("on %s over %s, a task and a token are their owner's alone, whatever a client says", async (qpu, kind) => {
    const { job, token } = await site.hold(ada, `--qpu=${qpu}`);
    const env = { QRMI_ENDPOINT: kind === "ipc" ? site.socket : site.endpoint };
    const { id } = JSON.parse((await ada.sh("qrun sample flip.qasm out --json", { ...env, QRMI_LEASE: token })).stdout);
    expect(JSON.parse((await ada.sh("qrun tasks --json", env)).stdout).at(-1)).toMatchObject({ id, job });

    const asAda = { ...env, USER: "nobody", LOGNAME: "nobody", QRMI_JOB_UID: "65534", SLURM_JOB_ID: job };
    const tries = await Promise.all([
      ...[`result ${id} out`, `cancel ${id}`].map((command) => bo.sh(`qrun ${command}`, asAda)),
      bo.sh("qrun sample flip.qasm out", { ...asAda, QRMI_LEASE: token }),
      bo.sh("qrun sample flip.qasm out", { ...asAda, SLURM_QPU_REQUEST: `shared:${qpu}` }),
      bo.sh(`qrun admin revoke --job ${job}`, env),
      bo.sh("qrun tasks --json", asAda),
    ]);
    expect(tries).toMatchObject([
      says(2, `you have no task "${id}"`),
      says(2, `you have no task "${id}"`),
      says(4, "no lease of yours with that token"),
      says(8, `job ${job} is not games's`),
      says(8, "this is for the site's admins, and games is not one of them"),
      { code: 0, stdout: expect.not.stringContaining(id) },
    ]);

    await ada.sh(`scancel ${job}`);
    await site.untilLogged(job, "ended");
    const late = await ada.sh("qrun sample flip.qasm out", { ...env, QRMI_LEASE: token });
    expect(late).toMatchObject(says(4, `the lease on ${qpu} ended with its job`));
    expect(await ada.sh(`qrun result ${id} again`, env)).toMatchObject({ code: 0 });
    expect(site.audit(job).slice(0, 1)).toMatchObject([
      { event: "granted", user: "nobody", uid: 65534, account: "bio" },
    ]);
    expect(site.audit(job)).toContainEqual(
      expect.objectContaining({ event: "refused", user: "games", op: "admin.revoke", code: "permission_denied" }),
    );
  });

  test("admins allow users, groups and accounts, and name other admins", async () => {
    const tries = (user, ...options) => user.run("srun", [...options, "true"]);
    await site.reconfigure(config("admin_groups=games", { allow_users: "nobody" }));
    expect(await tries(ada, "--qpu=da")).toMatchObject({ code: 0 });
    expect(await tries(bo, "--qpu=da")).toMatchObject(says(1, "games may not use da. Ask your admin for access."));
    expect(await bo.sh("qrun target da")).toMatchObject(says(8, "games may not use da"));
    expect(JSON.parse((await bo.sh("qrun resources --json")).stdout).map(({ name }) => name)).toEqual(["sim", "own"]);
    expect([await bo.sh("qrun admin status"), await ada.sh("qrun admin status")]).toMatchObject([
      { code: 0 },
      { code: 8 },
    ]);

    await site.reconfigure(config("", { allow_groups: "games", allow_accounts: "Chem" }));
    expect([await tries(bo, "--qpu=da"), await tries(ada, "--qpu=da", "-A", "chem")]).toMatchObject([
      { code: 0 },
      { code: 0 },
    ]);
    expect(await tries(ada, "--qpu=da")).toMatchObject(says(1, "nobody may not use da in the account bio"));
    // What counts is the account that the job has when it starts.
    const job = await ada.sbatch(["--qpu=da", "--account=chem", "--hold"], "echo ran");
    await ada.sh(`scontrol update job ${job} account=bio && scontrol release ${job}`);
    await site.cluster.untilState(job, "FAILED");
    expect(ada.output(job)).toContain("nobody may not use da in the account bio");
  });

  test("each job runs on its owner's key, and one that is refused fails only its job", async () => {
    const own = (key) => ({ QISKIT_IBM_TOKEN: key, QISKIT_IBM_INSTANCE: runtime.crn });
    const command = (shots) => `srun --qpu=own qrun sample flip.qasm out --shots ${shots}`;
    const runs = await Promise.all([ada.sh(command(3), own(ADAS)), bo.sh(command(4), own(BOS))]);
    expect(runs).toMatchObject([{ code: 0 }, { code: 0 }]);
    const { jobs } = await runtime.state();
    const keyOf = (user) => jobs.find(({ id }) => id === JSON.parse(user.read("out/task.json")).vendor_id).key;
    expect([keyOf(ada), keyOf(bo)]).toEqual([ADAS, BOS]);

    const job = await ada.sbatch(["--qpu=sim,own"], "echo the script ran", own("a-key-that-is-wrong"));
    await site.cluster.untilState(job, "FAILED");
    expect(ada.output(job)).toMatch(/own: .*refused your API key/);
    expect(ada.output(job)).not.toMatch(/the script ran|a-key-that-is-wrong/);
    expect(site.audit(job)).toMatchObject([{ event: "refused", code: "authentication_failed" }]);
  });

  test("no secret of the site's is in a job's environment, an error, a log or a file that users can read", async () => {
    await direct.fault({ on: "task", do: "fail" });
    const script =
      "env; qrun sample flip.qasm bad; qrun sample flip.qasm out; qrun resources --json; qrun tasks --json";
    const { stdout, stderr } = await ada.run("srun", ["--qpu=da", "sh", "-c", `${script}; scontrol -dd show job`]);
    expect([stdout, stderr]).toEqual([expect.stringContaining("ran on da"), expect.stringContaining("failed at IBM")]);
    const logs = join(site.cluster.folder, "log");
    const written = readdirSync(logs).map((name) => readFileSync(join(logs, name), "utf8"));
    const shown = [stdout, stderr, site.service.stderr, JSON.stringify(site.audit()), ...written].join();
    const { secret_key, token_key } = JSON.parse(site.operator.read("state/keys.json"));
    const secrets = [SITES, direct.s3_accesstoken.split(":")[1], secret_key, token_key];
    for (const secret of secrets) expect(shown).not.toContain(secret);
    const token = /^QRMI_LEASE=(.+)/m.exec(stdout)[1];
    expect([site.service.stderr, JSON.stringify(site.audit()), ...written].join()).not.toContain(token);

    const search = (user) =>
      user.run("grep", ["-rlsF", "-D", "skip", ...secrets.flatMap((each) => ["-e", each]), site.cluster.folder]);
    expect((await search(ada)).stdout).toBe("");
    expect((await search(site.operator)).stdout).toContain("qpu.conf");
  });

  test("usage is summed by user, account, job and resource, and a quota stops its holder only", async () => {
    const since = new Date().toISOString();
    await direct.fault({ on: "task", do: "slow", ms: 1100 });
    const twice = "qrun sample flip.qasm out --shots 10 --qpu da && qrun sample flip.qasm out --shots 20 --qpu sim";
    const first = await ada.sbatch(["--qpu=da,sim", "--account=chem"], twice);
    await site.cluster.untilState(first, "COMPLETED");
    const second = await bo.sbatch(["--qpu=sim"], "qrun sample flip.qasm out --shots 300");
    await site.cluster.untilState(second, "COMPLETED");

    const rows = await site.admin("usage", "--since", since);
    expect(rows).toMatchObject([
      { user: "games", account: "bio", job: second, resource: "sim", tasks: 1, shots: 300 },
      { user: "nobody", account: "chem", job: first, resource: "da", tasks: 1, shots: 10 },
      { user: "nobody", account: "chem", job: first, resource: "sim", tasks: 1, shots: 20 },
    ]);
    const { usage, queued_seconds } = JSON.parse(bo.read("out/task.json"));
    expect([rows[0].qpu_seconds, rows[0].waiting_seconds]).toEqual([usage.seconds, queued_seconds]);
    const print = async (options) => (await site.as("root").sh(`qrun admin usage --since ${since} ${options}`)).stdout;
    expect(await print("--by resource --user games --csv")).toBe(
      `resource,tasks,qpu_seconds,shots,waiting_seconds\nsim,1,${usage.seconds},300,${queued_seconds}\n`,
    );
    expect(await print("--by account")).toMatch(
      /^ACCOUNT +TASKS.*\nbio +1 .* 300 .*\nchem +2 .* 30 .*\ntotal +3 .* 330 /,
    );

    expect(await site.admin("usage", "--since", since, "--user", "5", "--account", "Bio")).toEqual([rows[0]]);
    await expect(site.admin("usage", "--qpu", "simm")).rejects.toThrow('unknown QPU "simm". Did you mean sim?');
    await expect(site.admin("usage", "--since", since, "--until", "2020-01-01")).rejects.toThrow("must be before");

    const waiting = await ada.sbatch(["--qpu=da", "--account=chem", "--hold"], "echo ran");
    const quotas = "quota_seconds=1 account=CHEM qpu=da\nquota_seconds=0 user=games";
    expect(await site.reconfigure(config(quotas))).toMatchObject({ changed: [], rules_changed: true });
    const tries = [
      [ada, "--qpu=da -A chem"],
      [ada, "--qpu=da"],
      [ada, "--qpu=sim -A chem"],
      [bo, "--qpu=sim"],
    ];
    expect(await Promise.all(tries.map(([user, options]) => user.sh(`srun ${options} true`)))).toMatchObject([
      says(1, "of a quota of 1 QPU seconds on da this month. It starts anew on"),
      { code: 0 },
      { code: 0 },
      says(1, "games has used"),
    ]);
    await ada.sh(`scontrol release ${waiting}`);
    await site.cluster.untilState(waiting, "FAILED");
    const refusals = await site.admin("audit", "--event", "refused", "--job", waiting);
    expect(refusals).toMatchObject([{ user: "nobody", op: "job.acquire", code: "quota_exceeded" }]);
  });

  test("qrun doctor tries Slurm's side as a plain user, and finds each fault of a site's set-up", () =>
    examineCluster(site, ada, (sim) => config().replace("simulator lanes=2", `simulator ${sim}`)));

  test("with no right to reserve, a drain warns the admin, and a job's task waits for the resume", async () => {
    const { reserved, warnings } = await site.admin("drain", "sim", "--reason", "new cables");
    expect([reserved, warnings]).toEqual([
      false,
      [expect.stringMatching(/jobs for sim start, and wait.*only Slurm's operators/)],
    ]);
    const job = await ada.sbatch(["--qpu=sim"], "qrun sample flip.qasm out");
    await site.untilPrinted(ada, job, /waiting for sim: drained by www-data \(new cables\)/);
    await site.admin("resume", "sim");
    await site.cluster.untilState(job, "COMPLETED");

    await site.cluster.admin(
      "sacctmgr",
      "--immediate",
      "add",
      "user",
      "www-data",
      "account=bio",
      "adminlevel=operator",
    );
    await site.cluster.until("the operator's right", async () => (await site.admin("drain", "sim")).reserved);
    expect(await site.admin("resume", "sim")).toMatchObject({ reserved: false, warnings: [] });
  });
});
