/** `qrun container start --environment` and `--venv`, as an ordinary user. */
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { buildImage, busybox } from "../containers/images.js";
import { type Registry, startRegistry } from "../containers/registry.js";
import { containersAreMissing, Rig } from "../containers/rig.js";
import { PYTHON } from "../support/processes.js";

const printing = (stdout: string) => ({ code: 0, stdout, stderr: "" });

describe.skipIf(containersAreMissing(["docker-registry"]))("an environment", () => {
  let rig: Rig;
  let registry: Registry;
  let name: string;
  const image = buildImage({
    layers: [
      [
        ...busybox(),
        { name: "app/" },
        { name: "entry", content: '#!/bin/sh\necho "entry $A"\nexec "$@"', mode: 0o755 },
      ],
    ],
    config: { Env: ["PATH=/app:/bin", "A=image", "B=image"], Entrypoint: ["/entry"], Cmd: ["pwd"], WorkingDir: "/app" },
  });
  function sh(text: string, script: string, env = {}, flags: string[] = []) {
    rig.write({ "a.toml": text });
    return rig.qrun(["container", "start", "--environment", "./a.toml", ...flags, "sh", "-c", script], env);
  }

  beforeAll(async () => {
    [rig, registry] = await Promise.all([Rig.start(), startRegistry()]);
    name = (await registry.push("team/app", "1", image)).replace("docker://", "");
    rig.user.env.ENROOT_ALLOW_HTTP = "y";
    rig.write({ "data/file": "mounted\n" });
    rig.image("tiny.sqsh", { marker: "packed\n" });
  });
  afterAll(() => Promise.all([rig.stop(), registry.stop()]));

  test("its image is pulled once, and its variables beat the image's, which beat the host's", async () => {
    const text = `image = "${name}"\n[env]\nA = "file"\nD = ""\nPATH = "\${PATH}:/more"`;
    const host = { A: "host", B: "host", C: "host", D: "host" };
    const { stdout, code } = await sh(text, "echo $A $B $C ${D-unset} $PATH; pwd; touch /new", host);
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/^entry file\nfile image host unset \/app:\/bin:\/more:\S+\n\/app\n$/),
    ]);

    expect(await rig.qrun(["--environment=./a.toml"])).toEqual(printing("entry file\n/app\n"));
    expect((await rig.qrun(["container", "environment", "./a.toml"])).stdout).toMatch(
      /^entrypoint = true\nwritable = false\n.*^PATH = "\/app:\/bin:\/more"$/ms,
    );
    expect(await registry.downloads(image.blobs[1].digest)).toBe(1);
    expect(readdirSync(join(rig.paths.cache, "images"))).toEqual([expect.stringMatching(/^team\+app\+1\..*\.sqsh$/)]);
  });

  test("its switches, mounts and annotations hold, and flags beat it", async () => {
    const hook = '#!/bin/sh\necho "SSH=$OCI_ANNOTATION_com__hooks__ssh__enabled" >> "$ENROOT_ENVIRON"\n';
    const config = rig.write({ "hooks.d/ssh.sh": hook }, join(rig.home, "config"));
    const text = `image = "${name}"\nentrypoint = false\nwritable = true\nworkdir = "/data"
      mounts = ["./data:/data:ro", "./tiny.sqsh:/opt/tiny:sqsh"]
      env.A = "file"\nannotations.com.hooks.ssh.enabled = "true"`;
    const script = "touch /new; cat file /opt/tiny/marker; echo $A $SSH; touch file 2> /dev/null || echo refused";
    expect(await sh(text, script, { ENROOT_CONFIG_PATH: config }, ["-e", "A=flag"])).toEqual(
      printing("mounted\npacked\nflag true\nrefused\n"),
    );
  });

  test("with no image it runs on the host's files", async () => {
    const text = 'mounts = ["./tiny.sqsh:${HOME}/data:sqsh"]\nenv.A = "file"';
    expect(await sh(text, "cat data/marker; echo $A; ls /usr/bin/env")).toEqual(
      printing("packed\nfile\n/usr/bin/env\n"),
    );
    expect(readdirSync(join(rig.home, "data"))).toEqual(["file"]);
  });

  test("with EDF_IMAGESTORE=void, no image is left behind", async () => {
    const cache = join(rig.home, "cache");
    const env = { EDF_IMAGESTORE: "void", ENROOT_CACHE_PATH: cache };
    expect(await sh(`image = "${name}"`, "ls /entry", env)).toEqual(printing("entry image\n/entry\n"));
    expect([existsSync(join(cache, "images")), existsSync(join(rig.home, "void"))]).toEqual([false, false]);
    expect(readdirSync(rig.paths.temp)).toEqual([]);
  });

  test.each([
    ['image = "./absent.sqsh"', /absent.sqsh/],
    ['image = "NAME2"', /team\/app.*12/],
    ['image = "./tiny.sqsh"\nmounts = ["./absent:/a"]', /a.toml:2: cannot mount \S+\/absent: no such file/],
    ['image = "./tiny.sqsh"\nmounts = ["./data/file:/a:sqsh"]', /a.toml:2: .*data\/file.* squashfs/],
    ['image = "./tiny.sqsh"\nworkdir = "/absent"', /working folder \/absent/],
  ])("%j is refused in one line, and leaves nothing", async (text, message) => {
    const store = join(rig.home, "store");
    const { code, stdout, stderr } = await sh(text.replace("NAME", name), "echo ran", { EDF_IMAGESTORE: store });
    expect([code === 0, stdout, stderr.trim().split("\n")]).toEqual([false, "", [expect.stringMatching(message)]]);
    expect(existsSync(store) ? readdirSync(store) : []).toEqual([]);
  });

  describe("a packed Python environment", () => {
    const start = (...args: string[]) => rig.qrun(["container", "start", "--venv", ...args]);
    beforeAll(async () => {
      const script = `set -e; "$0" -m venv --without-pip env; site=$(echo env/lib/*/site-packages)
        echo 'WHICH = "packed"' > $site/mine.py; qrun venv pack env; echo 'WHICH = "edited since"' > $site/mine.py`;
      expect(await rig.user.run("sh", ["-c", script, PYTHON])).toMatchObject({ code: 0 });
    });
    const show = ["python", "-c", "import mine, sys; print(mine.WHICH, sys.prefix)"];

    test("lies over its original, or where it is told to, and is active", async () => {
      expect(await start("env.sqsh", ...show)).toEqual(printing(`packed ${rig.home}/env\n`));
      expect(await start("env.sqsh:/qrmi-absent/env", "--", ...show)).toEqual(printing("packed /qrmi-absent/env\n"));
    });

    test("goes into an image, if that has the Python that it was built on", async () => {
      const { stderr, stdout } = await start("env.sqsh", "tiny.sqsh", ...show);
      expect([stdout, stderr]).toEqual(["", expect.stringMatching(/env.sqsh cannot run here.* built on Python 3\./)]);
      const python = [
        "/usr",
        "/lib",
        "/lib64",
        (await rig.user.sh(`dirname $(dirname $(realpath ${PYTHON}))`)).stdout.trim(),
      ];
      const mounts = python.filter((path) => existsSync(path)).flatMap((path) => ["-m", path]);
      expect(await start("env.sqsh", ...mounts, "tiny.sqsh", ...show)).toEqual(printing(`packed ${rig.home}/env\n`));
    });

    test("is refused where its link leads to another release of Python", async () => {
      const script = `set -e; cp -a env other; sed -i 's/^version.*/version = 3.1.4/' other/pyvenv.cfg; qrun venv pack other`;
      expect(await rig.user.sh(script)).toMatchObject({ code: 0 });
      expect(await start("other.sqsh", "--", "echo", "ran")).toMatchObject({
        stdout: "",
        stderr: expect.stringMatching(/another release.* built on Python 3.1.4/),
      });
    });

    test("that another tool made needs its mount point", async () => {
      expect((await start("tiny.sqsh", "--", "true")).stderr).toMatch(/tiny.sqsh does not say where it belongs/);
      expect(await start("tiny.sqsh:./data", "--", "cat", "data/marker")).toEqual(printing("packed\n"));
    });
  });
});
