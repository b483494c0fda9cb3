import { mkdirSync, readdirSync, realpathSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { containersAreMissing } from "../../containers/rig.js";
import { example } from "../../docs/pages.js";
import { WHEELS } from "../../packages/workshop.js";
import { PYTHON, QRUN } from "../../support/processes.js";
import { scratch } from "../../support/scratch.js";
import { Account } from "../../support/site.js";
import { makeWheels } from "./wheels.js";

function account() {
  const user = new Account();
  const bin = join(user.folder, "bin");
  mkdirSync(bin);
  for (const [name, path] of Object.entries({ qrun: QRUN, node: process.execPath, python3: realpathSync(PYTHON) }))
    symlinkSync(path, join(bin, name));
  const pip = { PIP_CONFIG_FILE: "/dev/null", PIP_FIND_LINKS: undefined, PIP_RETRIES: "0", PIP_NO_CACHE_DIR: "1" };
  Object.assign(user.env, pip, { PATH: `${bin}:/usr/bin:/bin`, PIP_NO_INDEX: "1", PIP_DISABLE_PIP_VERSION_CHECK: "1" });
  return user;
}

test.skipIf(containersAreMissing())(
  "with no network the first task names two commands, and after them the same service runs it",
  async () => {
    const [user, index] = [account(), scratch()];
    makeWheels(index);
    const connected = { PIP_FIND_LINKS: `${index} ${WHEELS}`, PATH: `${dirname(PYTHON)}:${user.env.PATH}` };
    const download = await user.spawn("sh", ["-c", example("simulator.md", "simulator download")], connected).done;
    expect(download.stdout).toMatch(/^wheels\/ has the simulator for Python 3\.11 on \w+\. /);
    rmSync(index, { recursive: true });

    const sample = `qrun sample ${PACKAGE_ROOT}/examples/bell.json out --json`;
    const hideVenv = `mount -t tmpfs none ${dirname(PYTHON)}`;
    const script = [hideVenv, sample, example("simulator.md", "simulator install --from").trim(), sample].join("; ");
    // In a network of its own, whose loopback is down.
    const cutOff = { PIP_NO_INDEX: undefined, PIP_INDEX_URL: "http://127.0.0.1/simple" };
    const { code, stdout, stderr } = await user.spawn("unshare", ["-rmn", "sh", "-c", script], cutOff).done;
    expect(stderr).toMatch(/could not install.*`qrun simulator download DIR`.*`qrun simulator install --from DIR`/);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/"error".*The simulator is ready.*"completed"/s)]);
  },
);

test("a folder that lacks wheels, or a Python that will not do, is named with the way out, and nothing is left", async () => {
  const user = account();
  const wheels = scratch();
  const refusal = async (...args: string[]) => (await user.qrun("simulator", ...args)).stderr.trim().split("\n").at(-1);
  expect(await refusal("install", "--from", "absent")).toMatch(/from absent: no such file.*qrun simulator download/);
  expect(await refusal("install", "--from", wheels)).toMatch(/it has no wheels/);
  expect(await refusal("install", "--python", "./nothing")).toMatch(/cannot run Python.*--python/);
  expect(await refusal("download", wheels, "--python-version", "3.9")).toMatch(/3\.10 or newer, not 3\.9/);
  expect(await refusal("install", "--from", WHEELS)).toMatch(
    /No matching distribution found for qiskit.*download DIR --python-version 3\.\d+ --arch \w+`/,
  );
  expect(readdirSync(user.env.QRMI_HOME)).toEqual([]);
});
