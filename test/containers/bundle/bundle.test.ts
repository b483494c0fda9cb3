/** Bundles, run by an ordinary user. The machine with nothing installed is a container that holds busybox alone. */
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { eventually } from "../../support/scratch.js";
import { buildImage, busybox, writeLayout } from "../images.js";
import { containersAreMissing, Rig, writeFiles } from "../rig.js";

describe.skipIf(containersAreMissing())("a bundle", () => {
  let rig: Rig;
  const at = (name: string) => join(rig.home, name);
  const run = (args: string[], env = {}, file = "./app.run") => rig.user.run(file, args, env);
  const litter = () => readdirSync(rig.paths.temp);
  const printing = (stdout: string) => ({ code: 0, stdout, stderr: "" });

  beforeAll(async () => {
    rig = await Rig.start();
    writeFiles(rig.paths.sysconf, {
      "environ.d/site.env": "SITE=made",
      "hooks.d/50-site.sh": '#!/bin/sh\necho "tmpfs /hooked" | enroot-mount --root "$ENROOT_ROOTFS" -',
    });
    rig.write(
      { "environ.d/own.env": "OWN=mine", ".credentials": "machine a login b password hunter2" },
      rig.paths.config,
    );
    rig.image("app.sqsh", { "etc/rc": 'echo "rc $SITE$OWN"; exec "$@"', "closed/": "", motd: "hello\n" });
    const flags = ["--checksum", "--desc", "It's $(a test)", "--target", "$KEPT/app"];
    expect(await rig.qrun(["container", "bundle", ...flags, "app.sqsh"])).toEqual(printing(`${at("app.run")}\n`));
    execFileSync("rm", ["-r", join(rig.paths.sysconf, "hooks.d")]);
  });
  afterAll(() => rig.stop());

  test("starts on a machine with no Node, no QRMI and no C library, with the site's drop-ins and hooks", async () => {
    rig.container("bare");
    const script =
      "! command -v node qrun unsquashfs && ! test -e /lib && /app.run sh -c 'cat /motd; ls -d /hooked; id -u' && ! ls /tmp | grep bundle";
    const started = await rig.qrun([
      "container",
      "start",
      "-m",
      `${at("app.run")}:/app.run`,
      "bare",
      "sh",
      "-c",
      script,
    ]);
    expect(started).toEqual(printing(`rc made\nhello\n/hooked\n${rig.user.uid}\n`));
  });

  test("takes start's flags, passes on the input and the exit status, and cleans up", async () => {
    rig.write({ "data/in": "mounted\n", "conf.sh": "environ() { echo B=conf; }", "rc.sh": 'echo own; exec "$@"' });
    const flags = ["-e", "A=1", "-m", "./data:/data", "-rw", "-c", "conf.sh", "--rc", "rc.sh"];
    const script = "cat /data/in -; echo $A $B $(id -u); mkdir /closed/in; chmod 0 /closed; exit 7";
    const running = rig.user.start("./app.run", [...flags, "sh", "-c", script]);
    running.child.stdin?.end("typed\n");
    expect([await running.done, litter()]).toEqual([{ ...printing("own\nmounted\ntyped\n1 conf 0\n"), code: 7 }, []]);
    expect([(await run(["touch", "/x"])).stderr, litter()]).toEqual(["touch: /x: Read-only file system\n", []]);
    expect([(await run(["-m", "/absent", "true"])).stderr, litter()]).toEqual([
      expect.stringContaining("cannot mount /absent"),
      [],
    ]);
  });

  test("passes a signal on, and what SIGKILL leaves is swept by the next", async () => {
    const waiting = async () => {
      const running = rig.user.start("./app.run", [
        "sh",
        "-c",
        "trap 'echo bye; exit 3' TERM; echo up; while :; do sleep 0.05; done",
      ]);
      await running.printed(/up/);
      return running;
    };
    await (await waiting()).kill();
    const killed = litter();
    const next = await waiting();
    expect([killed.length, litter().length, litter().includes(killed[0])]).toEqual([1, 1, false]);
    expect([await next.kill("SIGTERM"), litter()]).toEqual([{ ...printing("rc made\nup\nbye\n"), code: 3 }, []]);
  });

  test("leaves nothing if it is stopped as its Node starts", async () => {
    const running = rig.user.start("./app.run", ["sleep", "100"]);
    while (!litter().some((name) => existsSync(join(rig.paths.temp, name, "runtime", "src")))) await sleep(2);
    await running.kill("SIGTERM");
    expect(litter()).toEqual([]);
  });

  test("--info and --verify run nothing, and --extract and --keep leave a container at the target", async () => {
    expect((await run(["--info"])).stdout).toMatch(
      /^Description: +It's \$\(a test\)\n.*Target: +\$KEPT\/app\n.*SHA-256 \w{64}\n$/s,
    );
    expect(await run(["--verify", "echo", "ran"])).toEqual(
      printing("The bundle is whole, and this machine can run it.\n"),
    );
    expect((await run(["-x"])).stderr).toContain("the target $KEPT/app names a variable that is not set");
    const env = { KEPT: rig.write({ "app/": "" }, rig.paths.data) };
    expect(await run(["-x", "echo", "ran"], env)).toEqual(printing(`${rig.paths.data}/app\n`));
    expect(await run(["-kqw", "touch", "/kept"], env)).toEqual(printing("rc made\n"));
    expect((await rig.qrun(["container", "start", "app", "ls", "/kept"])).stdout).toContain("/kept\n");
    expect((await run(["--target", "data", "true"])).stderr).toContain("data exists, and is not from this bundle");
    symlinkSync(join(rig.paths.data, "app"), at("planted"));
    expect((await run(["--target", "planted", "true"])).stderr).toContain("is not a folder of yours");
    expect([readdirSync(at("data")), litter()]).toEqual([["in"], []]);
  });

  test("that is cut or altered anywhere says so, and runs nothing", async () => {
    const whole = readFileSync(at("app.run"));
    const flipped = (index: number) => Buffer.from(whole).fill(whole[index] === 0x61 ? 0x62 : 0x61, index, index + 1);
    const [cut, altered] = [/is cut short/, /is damaged or has been altered/];
    const places = [whole.indexOf("sum=") + 9, whole.indexOf("mktemp"), 20_000, whole.length >> 1, whole.length - 1];
    for (const [bytes, message] of [
      ...[110, 200, 1000, 100_000, whole.length - 1].map((length) => [whole.subarray(0, length), cut] as const),
      ...places.map((index) => [flipped(index), altered] as const),
      [Buffer.concat([whole, Buffer.from("\n")]), altered] as const,
    ]) {
      writeFileSync(at("bad.run"), bytes, { mode: 0o755 });
      expect(await run(["echo", "ran"], {}, "./bad.run")).toEqual({
        code: 1,
        stdout: "",
        stderr: expect.stringMatching(message),
      });
    }
    expect(litter()).toEqual([]);
  });

  test.each([
    ["size=20M", /cannot unpack to .* Is it full\?/],
    ["noexec", /mounted with noexec/],
  ])("says what is wrong with a temporary folder of %s", async (option, message) => {
    const mounts = ["-m", `${at("app.run")}:/app.run`, "-m", `tmpfs:/small:${option}`, "-e", "TMPDIR=/small"];
    const { stdout, stderr } = await rig.qrun([
      "container",
      "start",
      ...mounts,
      "app.sqsh",
      "sh",
      "-c",
      "/app.run echo ran; ls /small",
    ]);
    expect([stdout, stderr]).toEqual(["rc mademine\n", expect.stringMatching(message)]);
  });

  test("--all adds the user's drop-ins and switches but no credential, here to a changed container of the overlay store", async () => {
    const env = { ENROOT_STORAGE_BACKEND: "overlay", SOURCE_DATE_EPOCH: "1000000000" };
    await rig.qrun(["container", "create", "-n", "box", "app.sqsh"], env);
    await rig.qrun(["container", "start", "-w", "box", "sh", "-c", "echo changed > /motd"], env);
    const make = (...flags: string[]) =>
      rig.qrun(["container", "bundle", "--all", ...flags, "box"], {
        ...env,
        ENROOT_REMAP_ROOT: "y",
        https_proxy: "http://a:hunter2@127.0.0.1:1",
      });
    await make();
    const [first, { ino }] = [readFileSync(at("box.run")), statSync(at("box.run"))];
    expect((await make()).stderr).toContain("box.run exists");
    await make("--force");
    expect([statSync(at("box.run")).ino === ino, readFileSync(at("box.run")).equals(first)]).toEqual([false, true]);

    const running = rig.user.start("./box.run", ["sh", "-c", "cat /motd; id -u; read _"], {
      ENROOT_CONFIG_PATH: "/absent",
    });
    await running.printed(/^rc mademine\nchanged\n0\n/);
    const runtime = join(rig.paths.temp, litter()[0], "runtime");
    expect(await rig.user.run("grep", ["-rl", "hunter2", runtime])).toMatchObject({ code: 1, stderr: "" });
    await running.kill("SIGTERM");
    await eventually(() => litter().length === 0);
  });

  test("names the disk that is too small for it", async () => {
    const script = `mount -t tmpfs -o size=1M tmpfs data && qrun container bundle -o data/x.run app.sqsh; ls -A data`;
    const { stdout, stderr } = await rig.user.run("unshare", ["-rm", "sh", "-c", script]);
    expect([stdout, stderr]).toEqual(["", `qrun: cannot write ${at("data/x.run")}: no space left on device.\n`]);
  });

  test("is not made of an image for another architecture, or of a cut one", async () => {
    const layout = writeLayout(join(rig.folder, "foreign"), buildImage({ layers: [busybox()], architecture: "s390x" }));
    await rig.qrun(["container", "import", "-o", "foreign.sqsh", `oci:${layout}`]);
    writeFileSync(at("cut.sqsh"), readFileSync(at("app.sqsh")).subarray(0, 9999));
    expect((await rig.qrun(["container", "bundle", "foreign.sqsh"])).stderr).toContain("foreign.sqsh is for s390x");
    expect((await rig.qrun(["container", "bundle", "cut.sqsh"])).stderr).toContain("is cut short");
    expect([existsSync(at("foreign.run")), existsSync(at("cut.run")), litter()]).toEqual([false, false, []]);
  });
});
