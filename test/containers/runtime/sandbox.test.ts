import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { launcherPath } from "../../../src/containers/runtime/launcher.js";
import { userNamespaceAdvice } from "../../../src/containers/runtime/namespaces.js";
import { PLAN_VERSION, planWords, step } from "../../../src/containers/runtime/plan.js";
import { whyNoNamespaces } from "../../../src/containers/runtime/probe.js";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { childrenOf, isRunning } from "../../support/processes.js";
import { eventually } from "../../support/scratch.js";
import { containersAreMissing, Rig } from "../rig.js";

const PARENT = `
import { spawn } from "node:child_process";
import { sandboxCommand } from "${join(PACKAGE_ROOT, "dist/src/containers/runtime/sandbox.js")}";
const { file, args } = sandboxCommand(JSON.parse(process.argv[2]));
const child = spawn(file, args, { env: { GIVEN: "yes" }, stdio: [0, 1, 2, "pipe"] });
child.stdio[3].pipe(process.stdout);
child.on("close", (code) => (process.exitCode = code));`;

describe.skipIf(containersAreMissing())("the launcher", () => {
  let rig: Rig;
  let binds: object[];
  const confined = (script: string, limits = {}) =>
    rig.user.start(process.execPath, [
      "parent.mjs",
      JSON.stringify({ binds, command: ["/bin/sh", "-c", script], limits }),
    ]);

  beforeAll(async () => {
    rig = await Rig.start();
    binds = [{ source: join(rig.container("box"), "bin"), target: "/bin" }];
    rig.write({ "parent.mjs": PARENT });
  });
  afterAll(() => rig.stop());

  test("a sandbox has its binds, pipes and limits, and nothing else", async () => {
    const script = `{ ls / | xargs; echo $$ $GIVEN; ls /proc | grep -c '^[0-9]' | grep -c '^[1-5]$'; ip -o link | cut -d: -f2
      ulimit -Hd; grep -E 'NoNewPrivs|CapBnd' /proc/self/status
      for path in /x /bin/x /dev/x /tmp/x; do touch $path 2> /dev/null && echo $path; done; } >&3; exit 7`;
    expect(await confined(script, { data: 2 ** 29 }).done).toEqual({
      code: 7,
      stdout: "bin dev proc tmp\n1 yes\n1\n lo\n524288\nCapBnd:\t0000000000000000\nNoNewPrivs:\t1\n/tmp/x\n",
      stderr: "",
    });
  });

  test("a sandbox dies with its parent", async () => {
    const parent = confined("echo up; exec sleep 1000");
    await parent.printed(/up/);
    const family = childrenOf(parent.child.pid).flatMap((pid) => [pid, ...childrenOf(pid)]);
    await parent.kill();
    expect(family).toHaveLength(2);
    await eventually(() => !family.some(isRunning));
  });

  test("the probe finds that namespaces work here", () => {
    expect(whyNoNamespaces()).toBeUndefined();
  });

  test.each([
    [["qrmi-plan", `${PLAN_VERSION + 1}`], /not of version/],
    [planWords([step("unheard-of", [], "")]), /a step is unknown/],
    [planWords([step("mount", ["too", "few"], "")]), /a step is unknown/],
    [planWords([step("chdir", ["/"], "")]).slice(0, -1), /cut short/],
  ])("the plan %j is refused", (words, message) => {
    const { status, stderr } = spawnSync(launcherPath(), ["--", ...words], { encoding: "utf8" });
    expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
  });

  test.each([
    ["kernel.unprivileged_userns_clone", "0", "kernel.unprivileged_userns_clone=1"],
    ["kernel.apparmor_restrict_unprivileged_userns", "1", "AppArmor"],
  ])("the advice for %s=%s names that switch", (name, value, advice) => {
    expect(userNamespaceAdvice((asked) => (asked === name ? value : undefined))).toContain(advice);
  });
});
