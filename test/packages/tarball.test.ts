/** One tarball is installed once, and the tests follow it from a user's hands to a site's, and to another Node. */
import { existsSync, readFileSync, renameSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { OTHER_NODE_FOLDER } from "../../scripts/setup/other-node.mjs";
import { PACKAGE_ROOT, packageVersion } from "../../src/host/package.js";
import { makeWheels } from "../backends/simulator/wheels.js";
import { headersAreMissing } from "../c/sanitized.js";
import { containersAreMissing } from "../containers/rig.js";
import { example } from "../docs/pages.js";
import { PYTHON } from "../support/processes.js";
import { expectBell, WHEELS, Workshop, workingFiles } from "./workshop.js";

const OTHER_NODE = resolve(PACKAGE_ROOT, process.env.QRMI_TEST_NODE ?? `${OTHER_NODE_FOLDER}/bin/node`);

function otherNodeIsMissing() {
  if (existsSync(OTHER_NODE)) return false;
  const reason = "the test on a second Node needs micromamba, or a Node's path in QRMI_TEST_NODE";
  if (process.env.CI) throw new Error(reason);
  console.warn(`skipped: ${reason}`);
  return true;
}

// An install is a minute of CPU, on cores that other tests share.
vi.setConfig({ testTimeout: 900_000 });

describe.skipIf(containersAreMissing())("from a tarball", () => {
  let shop: Workshop;
  let [bin, installed, tarball] = ["", "", ""];

  beforeAll(async () => {
    shop = await Workshop.start();
    bin = join(shop.folder, "global", "bin");
    installed = join(shop.folder, "global", "lib", "node_modules", "qrmi-service");
    tarball = join(shop.folder, `qrmi-service-${packageVersion()}.tgz`);
    shop.rig.container("box");
  });
  afterAll(() => shop.stop());

  const SAMPLE = () => `qrun sample ${PACKAGE_ROOT}/examples/bell.json out/ --json`;

  async function expectToWork(folders: string[], env = {}) {
    const { code, stdout, stderr } = await shop.use(`${SAMPLE()}; qrun container start box echo inside`, folders, env);
    expect({ code, stderr: stderr.replace(/^qrun: starting the simulator.*\n/m, "") }).toEqual({ code: 0, stderr: "" });
    expect(stdout).toMatch(/"completed".*^inside$/ms);
    expectBell(JSON.parse(shop.rig.user.read("out/counts.json"))[0].meas);
  }

  test("npm install -g gives all users a qrun, with containers and a simulator, that they need not write to", async () => {
    const script = example("install.md", "npm install -g", { "npm pack": `npm pack ${PACKAGE_ROOT}` });
    await shop.sh(script, { npm_config_prefix: dirname(bin), npm_config_loglevel: "warn" });
    makeWheels(shop.folder);
    await shop.sh(
      `cp ${WHEELS}/pip-* .; umask 077; ${bin}/qrun simulator install --shared --from . --python ${PYTHON}`,
    );
    await expectToWork([bin], { QRMI_PYTHON: "" });
    const step = readFileSync(join(installed, "dist", "qrun", "qrmi-step.js"), "utf8");
    expect(step.split("\n", 1)).toEqual([`#!${process.execPath}`]);
    expect(existsSync(join(installed, "dist", "local", `${process.version}-${process.arch}`))).toBe(true);
  });

  test("it holds each file that a command may read, and no test, stray file or path of this machine", async () => {
    const listed = (await shop.sh(`tar -tzf ${tarball}`))
      .replaceAll(/^package\//gm, "")
      .trim()
      .split("\n");
    const isRead = /^(LICENSE|(native|spank|systemd|bindings\/c|bindings\/python\/src)\/.*|src\/.*(?<!\.ts))$/;
    const files = workingFiles();
    expect(files.filter((path) => isRead.test(path) && !listed.includes(path))).toEqual([]);
    const isBuilt = /^dist\/(qrun|src)\/.*(?<!qrmi-step)\.(c?js|d\.ts)$/;
    const isStray = (path: string) =>
      (!files.includes(path) && !isBuilt.test(path)) || /^(test|qrun|\.)|^src.*\.ts$/.test(path);
    expect(listed.filter(isStray)).toEqual([]);
    expect((await shop.attempt(`tar -xzOf ${tarball} | grep -cF ${PACKAGE_ROOT}/`)).stdout).toBe("0\n");
  });

  test("a wheel, made from the sdist, gives a typed qrmi with task_runner, which finds that qrun", async () => {
    const venv = shop.venv("venv");
    const env = { PATH: `${venv}:${shop.env.PATH}` };
    const sdist = `import sys; sys.path.append("scripts"); import python_backend as b; b.build_sdist("${shop.folder}")`;
    await shop.sh(`python -m zipfile -e ${WHEELS}/setuptools-* setuptools`, env);
    await shop.sh(`PYTHONPATH=../setuptools python -c '${sdist}'`, env, shop.repository());
    await shop.sh(
      example("install.md", "pip wheel --no-deps", { "--no-deps .": "--no-deps ./qrmi_client-*.tar.gz" }),
      env,
    );
    const files = await shop.sh("python -m zipfile -l qrmi_client-*.whl", env);
    const sources = workingFiles().flatMap((path) => /^bindings\/python\/src\/(.*)/.exec(path)?.[1] ?? []);
    expect(files.match(/^qrmi\/\S+/gm).sort()).toEqual(sources.sort());
    expect([sources.includes("qrmi/py.typed"), files]).toEqual([true, expect.stringContaining("licenses/LICENSE")]);

    expect((await shop.use("task_runner --help", [venv])).stdout).toContain("usage: task_runner");
    const { stdout, stderr } = await shop.use(`python ${PACKAGE_ROOT}/examples/bell.py`, [venv, bin]);
    expect({ stdout, stderr }).toEqual({ stdout: expect.stringMatching(/^00 \d+\n11 \d+\n$/), stderr: "" });
  });

  test("where npm has built no SQLite, qrun says to run its set-up, which says what it lacks", async () => {
    const sqlite = join(installed, "node_modules", "better-sqlite3");
    for (const path of [sqlite, join(sqlite, "build")]) {
      renameSync(path, `${path}.aside`);
      const { code, stderr } = await shop.use(SAMPLE(), [bin]);
      expect([code, stderr]).toEqual([
        3,
        expect.stringMatching(/^qrun: .*SQLite, which is not built.*`qrun setup`.*\n$/),
      ]);
      if (path === sqlite) renameSync(`${path}.aside`, path);
    }
    if (shop.rig.user.uid !== process.getuid())
      expect((await shop.use("qrun setup", [bin])).stderr).toMatch(/you cannot write to .* Ask its owner/);
    const bare = { PATH: shop.tools("node", "npm", "sh") };
    const elsewhere = { npm_config_better_sqlite3_binary_host: shop.env.npm_config_registry };
    const { code, stderr } = await shop.attempt(`${bin}/qrun setup`, {
      ...bare,
      ...elsewhere,
      npm_config_cache: join(shop.folder, "empty"),
    });
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/compiler, to build SQLite, is missing.*install g\+\+ make/),
    ]);
    await shop.sh(`${bin}/qrun setup`, bare);
    expect((await shop.use("qrun tasks --json", [bin])).stdout).toBe("[]\n");
  });

  describe.skipIf(headersAreMissing("slurm/spank.h") || containersAreMissing(["systemd-analyze", "systemd-sysusers"]))(
    "make install, in the installed package",
    () => {
      let [prefix, stage, places] = ["", "", ""];

      test("fills a DESTDIR with all that a site needs, which works where it is then unpacked", async () => {
        [prefix, stage] = [join(shop.folder, "opt"), join(shop.folder, "stage")];
        places = `PREFIX=${prefix} LIBDIR=${prefix}/lib64`;
        const archive = example("install.md", "tar -C stage", {
          "make install": `cd ${shop.folder}; make -C ${installed} install ${places}`,
          "-czf": "-cf",
        });
        await shop.sh(
          `umask 077; ${example("install.md", "sudo make", { "sudo make install PREFIX=/usr/local": archive })}`,
          {},
          installed,
        );
        const listed = await shop.sh(
          `find . -path '*/lib64/qrmi' -prune -o ! -type d -printf '%P\\n'`,
          {},
          stage + prefix,
        );
        expect(
          listed
            .trim()
            .split("\n")
            .filter((path) => !/^(include|lib64\/libqrmi)/.test(path))
            .sort(),
        ).toEqual([
          "bin/qrun",
          "lib/systemd/system/qrmi.service",
          "lib/sysusers.d/qrmi.conf",
          "lib64/pkgconfig/qrmi.pc",
          "lib64/slurm/spank_qrmi.so",
          "libexec/qrmi/qrmi-job-reader",
          "share/bash-completion/completions/qrun",
          "share/fish/vendor_completions.d/qrun.fish",
          "share/qrmi/job_submit.lua",
          "share/qrmi/warden.conf",
          "share/zsh/site-functions/_qrun",
        ]);
        await shop.sh(`tar -C / --no-overwrite-dir -xf qrmi.tar.gz .${prefix}; rm -r stage`);
        renameSync(installed, `${installed}.aside`);

        shop.rig.user.write("qpu.conf", "name=sim type=simulator");
        const { stdout } = await shop.use("qrun admin slurm-config qpu.conf --endpoint ipc:///s", [`${prefix}/bin`]);
        expect(stdout).toContain(`required ${prefix}/lib64/slurm/spank_qrmi.so endpoint=`);
        expect(stdout).toContain(`Copy ${prefix}/share/qrmi/job_submit.lua`);
        await shop.sh(
          `test ${prefix}/lib64/qrmi/spank/build/qrmi-job-reader -ef ${prefix}/libexec/qrmi/qrmi-job-reader`,
        );
        const plugin = readFileSync(`${prefix}/lib64/slurm/spank_qrmi.so`, "latin1");
        expect(plugin.match(/[^\0]*qrmi-step\.js/g)).toEqual([`${prefix}/lib64/qrmi/dist/qrun/qrmi-step.js`]);
      });

      test("the unit passes systemd's checks, and its command serves a C program and the status page", async () => {
        const unit = join(prefix, "lib/systemd/system/qrmi.service");
        expect(await shop.attempt(`systemd-analyze verify ${unit}`)).toEqual({ code: 0, stdout: "", stderr: "" });
        // Of 100. A unit with no hardening has 96.
        await shop.sh(`systemd-analyze security --offline=true --threshold=40 ${unit}`);
        const loosened = join(shop.folder, "qrmi.service");
        await shop.sh(
          `cat ${unit} ${prefix}/share/qrmi/warden.conf > ${loosened}; systemd-sysusers --dry-run ${prefix}/lib/sysusers.d/*`,
        );
        expect(await shop.attempt(`systemd-analyze verify ${loosened}`)).toEqual({ code: 0, stdout: "", stderr: "" });

        const { user, home } = shop.rig;
        const line = (key: string) =>
          new RegExp(`^${key}=(.*)`, "m")
            .exec(readFileSync(unit, "utf8"))[1]
            .replace("/etc/qrmi", home)
            .replaceAll("%S", `${home}/state`)
            .replaceAll("%t", `${home}/run`);
        const settings = { QRMI_SERVE_OPTIONS: "--http 0", QRMI_PYTHON: PYTHON };
        const service = user.start("sh", ["-c", `exec ${line("ExecStart")}`], settings);
        const [, page] = await service.printed(/Status page: (\S+)/);
        expect((await fetch(page)).status).toBe(200);
        const env = { PKG_CONFIG_PATH: `${prefix}/lib64/pkgconfig` };
        await shop.sh(`cc ${PACKAGE_ROOT}/examples/c/bell.c $(pkg-config --cflags --libs qrmi) -o bell`, env);
        const { stdout, stderr } = await user.run(join(shop.folder, "bell"), ["sim", "simulator"], {
          QRMI_ENDPOINT: `ipc://${home}/run/qrmi/socket`,
        });
        expect(stderr).toBe("");
        expect(new Set(JSON.parse(stdout).results[0].data.meas.samples)).toEqual(new Set(["0x0", "0x3"]));

        expect((await user.sh(line("ExecReload"))).code).toBe(0);
        user.write("qpu.conf", "name=sim type=simulatr");
        expect((await user.sh(line("ExecReload"))).code).not.toBe(0);
        expect((await service.kill("SIGTERM")).code).toBe(0);
        expect(`${(await user.sh(line("ExecStart"))).code}`).toBe(line("RestartPreventExitStatus"));
      });

      test.skipIf(otherNodeIsMissing())(
        "another major Node can use it, and has it to itself after qrun setup",
        async () => {
          const main = `${prefix}/lib64/qrmi/dist/qrun/main.cjs`;
          const other = shop.rig.write({ "other/qrun": `#!/bin/sh\nexec ${OTHER_NODE} ${main} "$@"\n` });
          await expectToWork([join(other, "other")]);
          expect((await shop.use("qrun serve", [join(other, "other")])).stderr).toContain(
            `Use ${process.execPath}, or run \`qrun setup\``,
          );
          await shop.sh(`${OTHER_NODE} ${main} setup`);
          await expectToWork([join(other, "other")]);
          const built = JSON.parse(readFileSync(`${prefix}/lib64/qrmi/dist/local/node.json`, "utf8"));
          expect(built.modules).not.toBe(process.versions.modules);
        },
      );

      test("make uninstall removes all of it, and neither touches what is another's", async () => {
        renameSync(`${installed}.aside`, installed);
        await shop.sh(`make uninstall ${places}`, {}, installed);
        expect(await shop.sh(`find ${prefix} ! -type d`)).toBe("");
        for (const target of ["install", "uninstall"]) {
          const { code, stderr } = await shop.attempt(`make -o all ${target} PREFIX=${dirname(bin)}`, {}, installed);
          expect([code, stderr]).toEqual([
            2,
            expect.stringContaining(`${bin}/qrun does not come from \`make install\``),
          ]);
        }
        const { stderr } = await shop.attempt("make -o all install 'PREFIX=my apps'", {}, installed);
        expect(stderr).toContain("PREFIX must be an absolute path");
      });
    },
  );
});
