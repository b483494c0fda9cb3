import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { containersAreMissing, Rig, tinyRoot } from "../rig.js";

/** Everything about a tree that a write would change. */
const fingerprint = (folder: string) =>
  execFileSync("find", [folder, "-printf", "%P %y %m %s %T@ %C@\n"], { encoding: "utf8" });

describe.skipIf(containersAreMissing())("qrun container start", () => {
  let rig: Rig;
  let stored: string;
  const start = (args: string[], env = {}) => rig.qrun(["container", "start", ...args], env);
  const sh = (args: string[], script: string, env = {}) => start([...args, "sh", "-c", script], env);
  const printing = (stdout: string) => ({ code: 0, stdout, stderr: "" });

  beforeAll(async () => {
    rig = await Rig.start();
    stored = rig.container("box", { "etc/which": "stored\n" });
    rig.write({ "data/file": "from the host\n", "with space/file": "spaced\n" });
  });
  afterAll(() => rig.stop());

  test("the command is the user, with no capability, on a read-only root, and gets none of the host's variables", async () => {
    const script = `cat /etc/which; id -u; grep -c '^Cap.*0000000000000000' /proc/self/status; echo "[$SECRET] $TERM"
      touch /tmp/x /run/x /dev/shm/qrmi-$$ && rm /dev/shm/qrmi-$$; ls /usr; touch /x`;
    expect(await sh(["box"], script, { SECRET: "1", TERM: "vt52" })).toEqual({
      code: 1,
      stdout: `stored\n${rig.user.uid}\n5\n[] vt52\n`,
      stderr: "ls: /usr: No such file or directory\ntouch: /x: Read-only file system\n",
    });
  });

  test("128 starts at once all succeed while the root is locked, and write nothing to it", async () => {
    const before = fingerprint(stored);
    const locker = rig.user.start("flock", [stored, "-c", "echo locked; cat"]);
    await locker.printed(/locked/);
    const args = ["-m", "data:/new/place", "box", "cat", "/new/place/file"];
    const ends = await Promise.all(Array.from({ length: 128 }, () => start(args, { ENROOT_MOUNT_HOME: "y" })));
    await locker.kill();
    expect(ends).toEqual(Array(128).fill(printing("from the host\n")));
    expect(fingerprint(stored)).toBe(before);
  });

  test.runIf(process.getuid?.() === 0)("a store that belongs to root serves every user", async () => {
    tinyRoot(join(rig.folder, "shared", "box"), { "opt/": "" });
    const env = { ENROOT_DATA_PATH: join(rig.folder, "shared") };
    expect(await sh(["-m", "data:/opt/data", "box"], "id -un; ls /opt/data", env)).toEqual(printing("games\nfile\n"));
  });

  test("--rw keeps the user's writes, and adds only empty mount points of mode 0", async () => {
    const root = rig.container("kept");
    const passwd = readFileSync(join(root, "etc/passwd"), "utf8");
    const script = "echo 1 > /new; mv /bin/yes /etc/moved; id -un";
    expect(await sh(["-w", "-m", "data:/data", "kept"], script)).toEqual(printing(`${rig.user.name}\n`));
    const later = await sh(
      ["-w", "-m", "data:/data/deeper", "kept"],
      "cat /new /data/deeper/file; readlink /etc/moved",
    );
    expect(later).toEqual(printing("1\nfrom the host\nbusybox\n"));
    expect(readFileSync(join(root, "etc/passwd"), "utf8")).toBe(passwd);
    const rest = ["-mindepth", "1", "-name", "bin", "-prune", "-o", "!", "-perm", "0", "-printf", "%P\n"];
    const others = execFileSync("find", [root, ...rest], { encoding: "utf8" })
      .trim()
      .split("\n");
    expect(others.sort()).toEqual(["data", "etc", "etc/group", "etc/moved", "etc/passwd", "new"]);
  });

  test("--root can do what a package manager does, but cannot make a read-only mount writable", async () => {
    rig.container("rooted", { "etc/apt/": "", "closed/": "" });
    const script = `set -e; id -un; chmod 0 /closed; touch /closed/file; chown 123:456 /closed/file
      echo service:x:777:777::/:/bin/sh >> /etc/passwd; echo service:x:777: >> /etc/group
      su service -s /bin/sh -c 'echo switched'; cat "$APT_CONFIG"
      mount -o remount,rw /data 2> /dev/null || echo refused`;
    expect(await sh(["--root", "--rw", "-m", "data:/data:ro", "rooted"], script)).toEqual(
      printing('root\nswitched\nAPT::Sandbox::User "root";\nrefused\n'),
    );
    expect(readFileSync(join(rig.paths.data, "rooted/etc/passwd"), "utf8")).toMatch(/^service:x:777:/m);
  });

  test("mounts take each short form, and --env beats the image", async () => {
    rig.container("vars", { "etc/environment": 'A=image\nB="${OUTER} b"\nENROOT_X=1\n# C=1\n' });
    const mounts = ["data", "with space:/s", "data/file:/f:ro", "tmpfs:/t", "absent:/a:nofail,silent"];
    const args = [...mounts.map((each) => `--mount=${each}`), "-e", "A=$x 'y'", "--env", "OUTER", "-e", "UNSET"];
    const script = `cat ${rig.home}/data/file /s/file /f; touch /t/x; echo "$A|$B|$OUTER|\${UNSET-none}|$ENROOT_X$C"; echo > /f`;
    expect(await sh([...args, "--", "vars"], script, { OUTER: "o" })).toMatchObject({
      stdout: "from the host\nspaced\nfrom the host\n$x 'y'|o b|o|none|\n",
      stderr: expect.stringContaining("/f: Read-only file system"),
    });
  });

  test("a read-only bind is read-only all the way down", async () => {
    const { stderr } = await sh(["-m", "/dev:/d:ro", "box"], "touch /d/shm/qrmi-test");
    expect(stderr).toContain("Read-only file system");
  });

  test("a link or .. in a target stays inside the root", async () => {
    const root = rig.container("links");
    symlinkSync(join(rig.home, "victim"), join(root, "absolute"));
    symlinkSync("../".repeat(12), join(root, "up"));
    const mounts = ["-m", "data:/absolute/a", "-m", "data:/up/b", "-m", "data:/../../c"];
    const { stdout } = await sh(["-w", ...mounts, "links"], `ls ${rig.home}/victim/a /b /c | grep -c file`);
    expect([stdout, existsSync(join(rig.home, "victim"))]).toEqual(["3\n", false]);
  });

  test("the image's rc gets the command and already sees --env; --rc takes its place", async () => {
    rig.container("scripted", { "etc/rc": 'echo "rc: $FOO $#"; exec "$@"\n' });
    rig.write({ other: 'echo "other: $1"\r\n' });
    expect(await start(["-e", "FOO=1", "scripted", "echo", "a b"])).toEqual(printing("rc: 1 2\na b\n"));
    expect(await start(["--rc", "other", "scripted", "--", "-x"])).toEqual(printing("other: -x\n"));
  });

  test("an imported image needs no shell, and keeps its variables to the byte until they are edited", async () => {
    const generated = { rc: "# generated\nexit 9\n", environment: 'A="x"\nB=a${HOME}b\nC=1\n', fstab: "" };
    const env = ['A="x"', "B=a${HOME}b\nsecond", "C=1"];
    const record = {
      version: 1,
      env,
      entrypoint: ["/bin/env"],
      cmd: ["D=cmd"],
      workdir: "/etc",
      volumes: [],
      generated,
    };
    const root = rig.container("bare", {
      ".qrmi/image.json": JSON.stringify(record),
      "etc/rc": generated.rc,
      "etc/environment": generated.environment.replace("C=1", "C=edited"),
      "etc/profile": "",
    });
    execFileSync("rm", [join(root, "bin/sh")]);
    const { stdout } = await start(["bare"]);
    for (const line of ['A="x"', "B=a${HOME}b\nsecond", "C=edited", "D=cmd"]) expect(stdout).toContain(`${line}\n`);
    expect(await start(["bare", "pwd"])).toEqual(printing("/etc\n"));
    expect(await start(["--workdir", "/bin", "bare", "pwd"])).toEqual(printing("/bin\n"));
  });

  test("a login shell reads the profile, which cannot hide the image's own PATH", async () => {
    rig.container("login", { "etc/profile": "export SEEN=yes PATH=/bin\n", "etc/environment": "PATH=/opt/bin:/bin\n" });
    expect(await sh(["login"], "echo $SEEN $PATH $USER")).toEqual(
      printing(`yes /opt/bin:/bin:/bin ${rig.user.name}\n`),
    );
    expect(await sh(["login"], "echo $SEEN $PATH $USER", { ENROOT_LOGIN_SHELL: "no" })).toEqual(
      printing("/opt/bin:/bin\n"),
    );
  });

  test("an image's volume is writable on a read-only root, and lasts", async () => {
    const fstab = "UUID=1 / ext4 defaults 0 1\n${ENROOT_ROOTFS}/vol /vol none x-create=dir,bind,rw,nosuid,nodev\n";
    const root = rig.container("volume", { "vol/": "", "etc/fstab": fstab });
    expect(await sh(["volume"], "echo kept > /vol/file")).toEqual(printing(""));
    expect(readFileSync(join(root, "vol/file"), "utf8")).toBe("kept\n");
  });

  test("root can name its own host, and set up its own network", async () => {
    const script = "hostname inner && hostname && ip address add 10.1.2.3/32 dev lo";
    expect(await sh(["--root", "--uts", "--net", "box"], script)).toEqual(printing("inner\n"));
  });

  test("a mount that may not make its target says how to let it", async () => {
    expect((await sh(["-m", "data:/absent:none:bind", "box"], "true")).stderr).toMatch(/at \/absent: .* x-create=auto/);
  });

  test("the optional namespaces are the container's own", async () => {
    const kinds = ["pid", "net", "ipc", "uts"];
    const links = `for kind in ${kinds.join(" ")}; do readlink /proc/self/ns/$kind; done`;
    const outside = (await rig.user.sh(links)).stdout;
    expect((await sh(["box"], links)).stdout).toBe(outside);
    const script = `${links}; echo $$; ls /sys/class/net /dev/shm | xargs; ip link show lo | grep -c ,UP; ls /dev | xargs`;
    const lines = (await sh([...kinds.map((kind) => `--${kind}`), "box"], script)).stdout.split("\n");
    expect(lines.slice(0, 4).filter((line) => outside.includes(line))).toEqual([]);
    expect(lines.slice(4, 7)).toEqual(["1", "/dev/shm: /sys/class/net: lo", "1"]);
    expect(lines[7].replace(/hugepages |log /g, "")).toBe(
      "fd full mqueue null ptmx pts random shm stderr stdin stdout tty urandom zero",
    );
  });

  test.each([
    [["absent"], 2, /no container "absent"/],
    [["absent.sqsh"], 2, /cannot read .*absent.sqsh: no such file/],
    [["./data/file"], 2, /data\/file is not a squashfs file/],
    [["docker://localhost#x"], 2, /qrun container import/],
    [["-m", "absent:/x", "box"], 2, /--mount absent:\/x: cannot mount .*\/absent: no such file/],
    [["-m", "data:/x:r0", "box"], 2, /unknown option "r0"/],
    [
      ["-m", "data:/etc/which", "box"],
      1,
      /--mount data:\/etc\/which: cannot mount .* at \/etc\/which: not a directory/,
    ],
    [["-e", "=1", "box"], 2, /--env =1/],
    [["--workdir", "/nowhere", "box"], 1, /cannot enter the working folder \/nowhere/],
    [["--typo", "box"], 2, /unknown option '--typo'/],
    [["box", "absent"], 127, /cannot run absent in the container: no such file/],
    [["box", "/etc/which"], 126, /cannot run \/etc\/which in the container: permission denied/],
  ])("%j is refused in one line", async (args, code, message) => {
    expect(await start(args)).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
  });

  test("where user namespaces are off, start and info say how to turn them on", async () => {
    const script =
      "echo 0 > /proc/sys/user/max_user_namespaces; qrun container info > /dev/null; qrun container start box true";
    const { code, stderr } = await rig.user.run("unshare", ["--map-root-user", "sh", "-c", script]);
    expect([code, stderr.match(/sysctl -w user.max_user_namespaces/g)?.length]).toEqual([1, 2]);
  });

  test("batch runs the container that its script names, also as an interpreter", async () => {
    const script =
      "#!/usr/bin/env -S qrun container batch\n#ENROOT_ROOTFS=box\n#ENROOT_REMAP_ROOT=y\nrc() { echo $(id -u) $1; }\n";
    rig.write({ job: script, nameless: "rc() { :; }\n" });
    chmodSync(join(rig.home, "job"), 0o755);
    expect(await rig.user.run("./job", ["--first"])).toEqual(printing("0 --first\n"));
    expect((await rig.qrun(["container", "batch", "nameless"])).stderr).toMatch(/nameless names no container/);
  });
});
