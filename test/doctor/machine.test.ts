/** `qrun doctor` as an ordinary user. A machine is broken within namespaces of the test's own. */
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { findSlurmConf } from "../../src/doctor/slurm-files.js";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { containersAreMissing, Rig } from "../containers/rig.js";
import { example } from "../docs/pages.js";
import { isRunning, PYTHON } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { finding, statuses } from "./findings.js";

describe.skipIf(containersAreMissing())("qrun doctor", () => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await Rig.start();
    rig.write({
      "tmp/": "",
      // With no site-packages.
      "bare/python3": `#!/bin/sh\nexec ${realpathSync(PYTHON)} -S "$@"\n`,
      "stuck/python": "#!/bin/sh\necho $$ > $HOME/stuck/pid\nexec sleep 600\n",
      "upstream/qrmi/__init__.py": "",
      "damaged/zmq.py": "raise ImportError('libzmq.so.5: cannot open shared object file')",
    });
    rig.user.env.TMPDIR = join(rig.home, "tmp");
  });
  afterAll(() => rig?.stop());

  async function after(damage: string, checks: string) {
    const script = `set -e; ${damage}; exec qrun doctor ${checks} --json`;
    const { stdout, stderr } = await rig.user.run("unshare", ["--map-root-user", "--mount", "sh", "-c", script]);
    expect(stderr).toBe("");
    return JSON.parse(stdout);
  }

  // A machine that has a cluster of its own must not have that asked.
  test.skipIf(findSlurmConf({ PATH: process.env.PATH }))("a laptop passes, and nothing is left behind", async () => {
    const files = () => readdirSync(rig.home, { recursive: true }).sort();
    const before = files();
    const { code, stdout } = await rig.user.sh(example("doctor.md", "qrun doctor\n"));
    expect(
      [...stdout.matchAll(/^(\S+(?: used)?) +(\w+ \w+) {2}/gm)].map(([, status, what]) => `${what}: ${status}`),
    ).toEqual([
      ...["node version", "node zeromq", "node sqlite", "node addon", "home access"].map((what) => `${what}: ok`),
      expect.stringMatching(/^home space: (ok|WARNING)$/),
      ...["service connection", "munge credential", "slurm controller"].map((what) => `${what}: not used`),
      ...["namespaces user", "fuse device", "fuse mksquashfs", "fuse squashfuse"].map((what) => `${what}: ok`),
      ...["python simulator", "python qrmi"].map((what) => `${what}: ok`),
    ]);
    expect(stdout).toMatch(/Python 3\.\d+.*, qiskit \d.*, qiskit-aer \d.*\n\n0 failures/s);
    expect({ code, files: files() }).toEqual({ code: 0, files: before });
  });

  test("with user namespaces off, it names the setting, and exits with 1", async () => {
    const script = "echo 0 > /proc/sys/user/max_user_namespaces; exec qrun doctor namespaces fuse";
    const { code, stdout } = await rig.user.run("unshare", ["--map-root-user", "sh", "-c", script]);
    expect(stdout).toMatch(/^FAILED +namespaces user .*\n +to mend: .*sysctl -w user.max_user_namespaces=15000/);
    expect(stdout).toMatch(/^not tried +fuse squashfuse.*\n\n1 failure, 0 warnings/m);
    expect(code).toBe(1);
  });

  test("damaged addons, a full home, a closed /dev/fuse, no squashfs programs and no Aer", async () => {
    const cover = (path: string) => `mount --bind /dev/null ${path}`;
    const damage = [
      cover(`${PACKAGE_ROOT}/native/build/addon.node`),
      cover(`${PACKAGE_ROOT}/node_modules/better-sqlite3/build/Release/better_sqlite3.node`),
      `for each in squashfuse mksquashfs; do ${cover("$(command -v $each)")}; done`,
      "mount --bind /dev/fuse /dev/fuse; mount -o remount,bind,nodev /dev/fuse",
      "mount -t tmpfs -o size=1m none tmp; export QRMI_HOME=$HOME/tmp/home",
      `mount -t tmpfs none ${PACKAGE_ROOT}/.venv; PATH=$HOME/bare:$PATH`,
    ];
    expect(await after(damage.join("; "), "node home fuse python")).toEqual(
      expect.arrayContaining([
        finding("sqlite", "failed", /SQLite/, /setup/),
        finding("addon", "failed", /does not load/, /setup/),
        finding("space", "failed", /1 MB free/, /Make room/),
        finding("device", "warning", /permission denied/, /chmod 666/),
        finding("squashfuse", "warning", /not installed/, /Install the package squashfuse/),
        finding("mksquashfs", "warning", /no mksquashfs, so/, /squashfs-tools/),
        finding("simulator", "warning", /no Python has a working Qiskit Aer/, /qrun simulator install/),
        finding("qrmi", "unused", /does not have the package/),
      ]),
    );
  });

  test("a /dev/fuse that opens and does not mount, a home that cannot be written, and Pythons that lack something", async () => {
    const damage = [
      "mount --bind /dev/null /dev/fuse",
      "mount -t tmpfs -o ro none stuck; export QRMI_HOME=$HOME/stuck/home",
      "export QRMI_PYTHON=$HOME/bare/python3 PYTHONPATH=$HOME/damaged",
    ];
    expect(await after(damage.join("; "), "home fuse python")).toEqual(
      expect.arrayContaining([
        finding("access", "failed", /read-only file system/, /QRMI_HOME/),
        finding("squashfuse", "failed", /cannot mount/, /squashfuse/),
        finding("simulator", "failed", /QRMI_PYTHON names .* lacks qiskit and qiskit-aer/, /pip install/),
        finding("qrmi", "failed", /cannot import qrmi: .*libzmq/, /pip install/),
      ]),
    );
    const env = { QRMI_ENDPOINT: `ipc://${rig.home}/socket`, PYTHONPATH: join(rig.home, "upstream") };
    const { stdout, code } = await rig.qrun(["doctor", "python", "--json"], env);
    expect({ code, ...statuses(JSON.parse(stdout)) }).toEqual({ code: 0, simulator: "unused", qrmi: "warning" });
  });

  test("a check that hangs fails at its time, and Ctrl-C leaves no process", async () => {
    const env = { QRMI_PYTHON: join(rig.home, "stuck/python"), PYTHONPATH: join(rig.home, "upstream") };
    const file = join(rig.home, "stuck/pid");
    const doctor = rig.startQrun(["doctor", "python"], env);
    const pid = await eventually(() => existsSync(file) && Number(readFileSync(file, "utf8")));
    expect((await doctor.kill("SIGINT")).code).toBe(130);
    await eventually(() => !isRunning(pid));

    const { code, stdout } = await rig.qrun(["doctor", "python", "--timeout", "1", "--json"], env);
    expect(JSON.parse(stdout)).toEqual([finding("check", "failed", /did not end in 1 s/, /longer --timeout/)]);
    expect(code).toBe(1);
  });
});
