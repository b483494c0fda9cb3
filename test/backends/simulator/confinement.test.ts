import { once } from "node:events";
import { mkdirSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { chooseView } from "../../../src/backends/simulator/confinement.js";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { containersAreMissing } from "../../containers/rig.js";
import { BELL, sampler } from "../../support/payloads.js";
import { PYTHON, QRUN } from "../../support/processes.js";
import { scratch } from "../../support/scratch.js";
import { Account, Site } from "../../support/site.js";

test("a folder that holds a secret is withheld, by whichever link either is named", () => {
  const at = scratch();
  for (const name of ["lib/deep", "lib-2", "etc", "keys"]) mkdirSync(join(at, name), { recursive: true });
  symlinkSync("etc", join(at, "link"));
  symlinkSync("../keys", join(at, "etc", "key"));
  const wanted = ["lib/deep", "lib", "lib-2", "link", "keys", "none"].map((name) => join(at, name));
  const { shown, withheld } = chooseView([...wanted, "", "relative"], [join(at, "link", "key")]);
  expect(shown).toEqual([join(at, "lib"), join(at, "lib-2")]);
  expect([...withheld.keys()]).toEqual(["etc", "keys", "link"].map((name) => join(at, name)));
});

describe.skipIf(containersAreMissing())("a worker", () => {
  /** Python runs it as it starts. It stands for a circuit that has taken the worker over, and tells what it reached. */
  const reach = (folder, port, pid) => `import os, socket, sys
def tried(name, act):
    try:
        act()
        return [name]
    except (OSError, MemoryError):
        return []
if "qrmi_simulator" in sys.orig_argv:
    print("reached:", *tried("modules", lambda: open(__file__)),
        *tried("config", lambda: open("${folder}/qpu.conf")),
        *tried("key", lambda: open("${folder}/vault/key")),
        *tried("state", lambda: open("${folder}/state/keys.json")),
        *tried("service", lambda: open("/proc/${pid}/cmdline")),
        *tried("network", lambda: socket.create_connection(("127.0.0.1", ${port}))),
        *tried("code", lambda: open(os.path.dirname(__file__) + "/planted.py", "w")),
        *tried("memory", lambda: bytes((2 + os.cpu_count() // 4) * 2**30)), flush=True)
    os._exit(1)`;

  test.each([
    ["", "reached: modules."],
    ["no", "reached: modules config key state service network code memory."],
  ])("with QRMI_CONFINE_WORKERS=%s has %s", async (setting, reached) => {
    const site = new Site();
    const server = createServer((link) => link.destroy()).listen(0, "127.0.0.1");
    onTestFinished(() => void server.close());
    await once(server, "listening");
    for (const name of ["modules", "vault"]) mkdirSync(join(site.folder, name));
    site.write("modules/sitecustomize.py", reach(site.folder, server.address().port, process.pid));
    site.write("vault/key", "hush");
    const PYTHONPATH = ["modules", "vault", "state", ""].map((name) => join(site.folder, name)).join(":");
    Object.assign(site.env, { PYTHONPATH, QRMI_CONFINE_WORKERS: setting, QRMI_PYTHON: PYTHON });
    const nowhere = "url=http://127.0.0.1:1 iam_url=http://127.0.0.1:1";
    await site.serve(`name=sim type=simulator memory_mb=16
      name=ibm type=qiskit-runtime apikey_file=vault/key crn=crn:v1:bluemix:public:quantum-computing:us-east:a/1:2:: ${nowhere}`);
    const { task } = await site.connect().run(sampler(BELL), { resource: "sim" });
    expect(task.error.message).toContain(reached);
  });

  test("fails a circuit that would take all memory as it is read, and the next one runs", async () => {
    const client = (await new Site().serve("name=sim type=simulator memory_mb=16")).connect();
    const vast = "OPENQASM 2.0;\nqreg q[2000000000];\ncreg c[1];\nmeasure q[0] -> c[0];\n";
    expect((await client.run(sampler(vast))).task.error).toMatchObject({ code: "out_of_memory" });
    expect((await client.run(sampler(BELL))).task.state).toBe("completed");
  });

  test("of a site does not start where user namespaces are off, and the embedded service's does", async () => {
    const user = new Account();
    user.write("bell.qasm", BELL);
    // The limit holds only within this namespace.
    const script = `echo 0 > /proc/sys/user/max_user_namespaces
      qrun() { "${process.execPath}" "${QRUN}" "$@"; }
      qrun sample bell.qasm out --json
      "${process.execPath}" "${QRUN}" serve --state state --listen ipc://$PWD/socket 2>/dev/null &
      QRMI_ENDPOINT=ipc://$PWD/socket qrun sample bell.qasm out; kill $!`;
    const { stdout, stderr } = await user.spawn("unshare", ["--map-root-user", "sh", "-c", script]).done;
    expect(stdout).toContain('"state": "completed"');
    expect(stderr).toMatch(/cannot be confined: .*sysctl -w user.max_user_namespaces=.*QRMI_CONFINE_WORKERS=no/);
  });

  test("of the embedded service starts where no compiler has built the runtime", async () => {
    const user = new Account();
    user.write("bell.qasm", BELL);
    const script = `mount -t tmpfs none "${PACKAGE_ROOT}/native/build"; "$@" sample bell.qasm out --json; "$@" container start ./ true`;
    const { stdout, stderr } = await user.spawn("unshare", ["-rm", "sh", "-c", script, "sh", process.execPath, QRUN])
      .done;
    expect(stdout).toContain('"state": "completed"');
    expect(stderr).toMatch(/^qrun: the container runtime is not built. Install gcc/m);
  });
});
