/** From inside a container to the embedded service and to a site's, with no Slurm. */
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { containersAreMissing, Rig } from "../containers/rig.js";
import { FLIP } from "../support/payloads.js";
import { embeddedServices, isRunning } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { pythonRoot } from "./python-root.js";

const BELL = readFileSync(join(PACKAGE_ROOT, "examples", "bell.py"));

describe.skipIf(containersAreMissing())("a program in a container", () => {
  let rig: Rig;
  const start = (args: string[], env = {}) => rig.qrun(["container", "start", ...args], env);
  const counts = (folder: string) => JSON.parse(rig.user.read(`${folder}/counts.json`))[0].c;

  beforeAll(async () => {
    rig = await Rig.start();
    pythonRoot(join(rig.folder, "python"), { "bell.py": BELL });
    rig.image("tiny.sqsh", { "own.qasm": FLIP, "etc/environment": "PATH=/bin\n" });
    rig.write({ "flip.qasm": FLIP, "tiny.toml": 'image = "./tiny.sqsh"', "data/flip.qasm": FLIP });
  });
  afterAll(async () => {
    const services = embeddedServices(rig.user.env);
    for (const pid of services) process.kill(pid, "SIGTERM");
    await eventually(() => !services.some(isRunning));
    await rig.stop();
  });

  test("starts the embedded service only by asking for it, from an image with neither our package nor Node", async () => {
    const root = join(rig.folder, "python");
    expect(await start([root, "sh", "-c", "ls -d /packages/qrmi* 2> /dev/null; command -v node"])).toMatchObject({
      stdout: "",
    });
    expect(embeddedServices(rig.user.env)).toEqual([]);
    expect(await start([root, "python", "/bell.py"])).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^00 \d+\n11 \d+\n$/),
      stderr: "",
    });
    expect(embeddedServices(rig.user.env)).toHaveLength(1);
  });

  test("qrun sample --environment reads the caller's payload, and its results outlast the container", async () => {
    const sample = ["--environment", "./tiny.toml", "sample", "flip.qasm", "out", "--shots", "7"];
    expect(await rig.qrun(sample)).toMatchObject({ code: 0, stderr: "" });
    expect(counts("out")).toEqual({ "01": 7 });
  });

  test("it takes paths that only the image or the environment's mounts have", async () => {
    rig.write({ "mounts.toml": 'image = "./tiny.sqsh"\nmounts = ["./data:/work"]\nworkdir = "/work"' });
    const sample = (...paths: string[]) => rig.qrun(["sample", "--environment=./mounts.toml", ...paths, "--shots=3"]);
    expect(await sample("/own.qasm", "/work/first")).toMatchObject({ code: 0 });
    expect(await sample("flip.qasm", "second")).toMatchObject({ code: 0 });
    expect([counts("data/first"), counts("data/second")]).toEqual([{ "01": 3 }, { "01": 3 }]);
    expect((await sample("/absent.qasm", "third")).stderr).toMatch(/^qrun: .*\/absent.qasm/);
  });

  test("has the lease that its caller holds, and the service knows its user, even as root", async () => {
    rig.write({ "qpu.conf": "name=first type=simulator\nname=second type=simulator", "run/": "" });
    const env = { QRMI_ENDPOINT: `ipc://${rig.home}/run/socket` };
    const service = rig.startQrun(["serve", "--config", "qpu.conf", "--state", "state", "--listen", env.QRMI_ENDPOINT]);
    onTestFinished(() => service.kill("SIGTERM"));
    await service.printed(/For clients/);
    service.child.kill("SIGUSR1");
    const inside = "qrun sample /own.qasm /tmp/out > /dev/null && cat /tmp/out/task.json";
    const held = ["hold", "--qpu", "second", "--", "qrun", "container", "start", "--root", "--net", "--pid"];
    const { stdout, stderr } = await rig.qrun([...held, "--environment=./tiny.toml", "sh", "-c", inside], env);
    expect(stdout, stderr).toContain('"resource": "second"');
    expect(stderr).toMatch(/warning: \/tmp\/out ends with this container/);
    const tasks = JSON.parse((await rig.qrun(["tasks", "--json"], env)).stdout);
    expect(tasks).toMatchObject([{ id: JSON.parse(stdout).id, state: "completed" }]);
    expect(service.stderr, "Slurm's warning signal opens no debugger").not.toMatch(/debugger|inspector/i);
  });

  test.each([
    [{ QRMI_CONTAINER_ACCESS: "no", QRMI_LEASE: "secret" }, [], /QRMI_CONTAINER_ACCESS=no/],
    [{ QRMI_LEASE: "token" }, [], /nothing names their service/],
    [{ QRMI_ENDPOINT: `tcp://${"ab".repeat(32)}@127.0.0.1:1` }, ["--net"], /a network of its own/],
  ])("with %j %j it runs, and is told why it has no service", async (env, flags, message) => {
    const { code, stdout } = await start([...flags, "--environment=./tiny.toml", "env"], env);
    expect([code, /^QRMI_NO_SERVICE=(.*)/m.exec(stdout)?.[1]]).toEqual([0, expect.stringMatching(message)]);
    expect(stdout).not.toMatch(/^(QRMI_LEASE=secret|QRMI_STARTER|QRMI_ENDPOINT)/m);
  });

  test("of a site never falls back on a simulator, though it cannot see the site's files", async () => {
    const site = join(rig.folder, "site");
    mkdirSync(site);
    rig.write({ "qpu.conf": "" }, site);
    const sample = ["sample", "--environment=./tiny.toml", "flip.qasm", "never"];
    expect((await rig.qrun(sample, { QRMI_CONFIG_DIR: site })).stderr).toMatch(/a simulator will not stand in/);
    expect(existsSync(join(rig.home, "never", "counts.json"))).toBe(false);
  });
});
