import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { containersAreMissing } from "../containers/rig.js";
import { example } from "../docs/pages.js";
import { expectBell, GIT, Workshop } from "./workshop.js";

// An install is a minute of CPU, on cores that other tests share.
vi.setConfig({ testTimeout: 900_000 });

describe.skipIf(containersAreMissing())("from a git URL, on a machine with no compiler", () => {
  let shop: Workshop;
  let env: NodeJS.ProcessEnv;
  let project: string;

  beforeAll(async () => {
    shop = await Workshop.start();
    env = {
      QRMI_URL: `file://${shop.repository()}`,
      PATH: shop.tools("node", "npm", "npx", "git", "sh", "sed", "basename", "uname"),
    };
    project = join(shop.folder, "project");
    mkdirSync(project);
    writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  });
  afterAll(() => shop.stop());

  test("npm install gives a qrun that runs the main job, and says what containers lack", async () => {
    const [install, sample] = example("install.md", 'npm install "git+').split("\n");
    await shop.sh(install, env, project);
    shop.rig.container("box");
    const out = join(shop.rig.home, "out");
    const script = `cd ${project}; ${sample.replace("out/", out)}; node_modules/.bin/qrun container start box true`;
    const { stderr } = await shop.use(script, [env.PATH], { npm_config_offline: "true" });
    expect(stderr).toMatch(
      /^qrun: the container runtime is not built. Install gcc.* run `qrun setup` as the owner of .*project/m,
    );
    expectBell(JSON.parse(shop.rig.user.read("out/counts.json"))[0].meas);
  });

  test("the manual's program compiles under strict settings and runs, and wrong calls do not compile", async () => {
    writeFileSync(join(project, "bell.ts"), example("typescript.md", "new Client()"));
    const wrong = [
      'import { Client } from "qrmi-service"; await using client = new Client();',
      'await client.acquire("local", { mode: "mine" });',
      'await client.run({ program: "sampler", bytes: "{}" });',
      '(await client.status("id")).stat;',
      "(await client.resources())[0].lanes satisfies string;",
    ];
    writeFileSync(join(project, "wrong.ts"), wrong.join("\n"));
    const compilerOptions = { strict: true, module: "nodenext", target: "es2022", lib: ["es2022"], types: [] };
    writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions }));
    const { stdout } = await shop.attempt(`node ${PACKAGE_ROOT}/node_modules/typescript/bin/tsc`, {}, project);
    expect(stdout.match(/^\S+?(?=,\d+\): error)/gm), stdout).toEqual([2, 3, 4, 5].map((line) => `wrong.ts(${line}`));
    expect(await shop.use(`node ${project}/bell.js`, [])).toEqual({
      code: 0,
      stdout: "100 shots on local: 0x0 0x3\n",
      stderr: "",
    });
  });

  test("pip install gives a qrmi that says how to get a qrun, and finds the one in a project", async () => {
    const bin = shop.venv("venv");
    await shop.sh(example("install.md", 'pip install "git+'), { ...env, PATH: `${bin}:${env.PATH}` });
    const program = `
import os, qrmi
try: qrmi.get_target()
except qrmi.ServiceUnavailableError as error: print(qrmi.__file__, error)
os.chdir("${project}/node_modules/qrmi-service/examples")
exec(open("bell.py").read())`;
    const { stdout, stderr } = await shop.use(`python ${shop.rig.user.write("try.py", program)}`, [bin]);
    expect(stderr).toBe("");
    expect(stdout).toMatch(/^\S+\/shop\/venv\/\S+ there is no service.*`npm install -g [^\n]*\n00 \d+\n11 \d+\n$/);
    expect(stdout).toContain(`npm pack 'git+${env.QRMI_URL}#`);
  });

  test("npm install -g, which npm would leave broken, is refused with the two steps that work", async () => {
    const prefix = join(shop.folder, "global");
    // Without its dependencies, which npm would be unpacking meanwhile.
    const lighten = `npm pkg delete dependencies optionalDependencies; ${GIT} commit -qam Lighter`;
    await shop.sh(`git clone -q "$QRMI_URL" light; cd light; ${lighten}`, env);
    const { code, stderr } = await shop.attempt(
      `npm install -g --prefix ${prefix} git+file://${shop.folder}/light`,
      env,
    );
    expect([code, existsSync(join(prefix, "bin", "qrun"))]).toEqual([1, false]);
    expect(stderr).toMatch(/npm pack 'git\+file:\S+' && npm install -g \.\/qrmi-service-[\d.]+\.tgz/);
  });

  test("a copy that no script has built, and a Node that is too old, are told so", async () => {
    const qrun = join(shop.repository(), "bin", "qrun.cjs");
    expect(await shop.attempt(qrun)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/not been built.*npm pack/),
    });
    const aged = `Object.defineProperty(process.versions, "node", { value: "18.20.4" }); require("${qrun}")`;
    expect((await shop.attempt(`node -e '${aged}'`)).stderr).toMatch(/^qrun: QRMI needs Node 20.19 or newer.*\n$/);
  });
});
