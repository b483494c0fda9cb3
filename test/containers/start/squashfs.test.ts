import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { User } from "../../slurm/cluster-user.js";
import { eventually } from "../../support/scratch.js";
import { containersAreMissing, Rig } from "../rig.js";

describe.skipIf(containersAreMissing(["fuse-overlayfs"]))("a squashfs file", () => {
  let rig: Rig;
  let image: string;
  const sh = (args: string[], script: string, env = {}) =>
    rig.qrun(["container", "start", ...args, "sh", "-c", script], env);
  const daemons = () =>
    readdirSync("/proc").filter((pid) => {
      try {
        return (
          /^[^\0]*squashfuse/.test(readFileSync(`/proc/${pid}/cmdline`, "utf8")) &&
          readFileSync(`/proc/${pid}/cmdline`).includes(image)
        );
      } catch {
        return false;
      }
    });

  beforeAll(async () => {
    rig = await Rig.start();
    image = rig.image("odd, name:1.sqsh", { "etc/environment": "FROM=image\n", "old/file": "old\n" });
    rig.container("box", { "opt/hidden": "" });
  });
  afterAll(() => rig.stop());

  test("starts as it is, read-only, or with writes that end with the container", async () => {
    const written = await sh(["--rw", image], "rm -r /old; mkdir /old; echo $FROM > /old/new; ls /old; cat /old/new");
    expect(written).toEqual({ code: 0, stdout: "new\nimage\n", stderr: "" });
    expect(await sh([image], "ls /old; touch /old/new")).toMatchObject({
      stdout: "file\n",
      stderr: expect.stringContaining("Read-only"),
    });
  });

  test("its daemon outlasts the signals that a whole job gets, and ends when the command is killed", async () => {
    await eventually(() => daemons().length === 0);
    const running = rig.startQrun(["container", "start", image, "sh", "-c", "echo up; read x; cat /old/file; read x"]);
    await running.printed(/up/);
    const [daemon] = await eventually(() => daemons().length === 1 && daemons());
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1"]) process.kill(+daemon, signal);
    running.child.stdin.write("\n");
    await running.printed(/old/);
    await running.kill();
    await eventually(() => daemons().length === 0);
  });

  test("is mounted once, and the command gets no descriptor or child from that", async () => {
    rig.write({
      "counting/squashfuse": `#!/bin/sh\necho mount >> ${rig.home}/mounts\nexec /usr/bin/squashfuse "$@"\n`,
      "counting/squashfuse_ll": "#!/bin/sh\nexit 1\n",
    });
    const script = "read children < /proc/$$/task/$$/children; echo $FROM $children; exec ls /proc/self/fd";
    const { stdout } = await sh([image], script, { PATH: `${rig.home}/counting:${rig.user.env.PATH}` });
    const outside = await rig.user.run("busybox", ["ls", "/proc/self/fd"]);
    expect(stdout).toBe(`image\n${outside.stdout}`);
    expect(rig.user.read("mounts")).toBe("mount\n");
  });

  test("starts as a folder does, with --root, more namespaces, and a hook that uses the caller's folder", async () => {
    rig.write({ "hook.conf": 'hooks() { echo "FOLDER=$PWD" >> "$ENROOT_ENVIRON"; }\n' });
    const flags = ["--root", "--net", "--ipc", "--uts", "--pid", "--conf", "hook.conf"];
    const script = "hostname other; echo $$ $(id -u) $(stat -c %u /bin) $(hostname) $(ls /sys/class/net) $FOLDER";
    const [packed, named] = await Promise.all([image, "box"].map((root) => sh([...flags, root], script)));
    expect(packed).toEqual(named);
    expect(packed.stdout).toMatch(new RegExp(`^1 0 0 other .*lo.* ${rig.home}\n$`));
  });

  test.runIf(process.getuid?.() === 0)("starts for real root, with no user namespace", async () => {
    const root = new User("root", rig.folder, { ENROOT_ALLOW_SUPERUSER: "y" }, rig.view);
    const script = "echo $FROM; readlink /proc/self/ns/user";
    const { stdout } = await root.run("qrun", ["container", "start", image, "sh", "-c", script]);
    expect(stdout).toBe(`image\n${readlinkSync("/proc/self/ns/user")}\n`);
  });

  test("its daemon ends if the start fails after the mount", async () => {
    rig.write({ "wrong.conf": "environ() { exit 1; }\n" });
    expect((await sh(["--conf", "wrong.conf", image], "true")).stderr).toContain("wrong.conf");
    await eventually(() => daemons().length === 0);
  });

  test("is laid over a folder that has files of its own", async () => {
    const mount = `${image.replace(":", "\\072")}:/opt:sqsh`;
    expect((await sh(["--pid", "-m", mount, "box"], "ls /opt | xargs")).stdout).toBe("bin etc old\n");
    await eventually(() => daemons().length === 0);
  });

  test("works on fuse-overlayfs, for a kernel that lets no user mount an overlay", async () => {
    const { stdout } = await sh(["-w", image], "echo new >> /old/file; cat /old/file; grep ' / ' /proc/mounts", {
      ENROOT_NATIVE_OVERLAYFS: "n",
    });
    expect(stdout).toMatch(/^old\nnew\n.* fuse.fuse-overlayfs /);
    await eventually(() => daemons().length === 0);
  });

  test.runIf(process.getuid?.() === 0)("is unpacked into memory where /dev/fuse is closed", async () => {
    rig.write({ closed: "" });
    const script = `chmod 0 closed; mount --bind closed /dev/fuse; exec setpriv --inh-caps=-all --ambient-caps=-all qrun container start "$0" sh -c 'cat /old/file; echo $FROM'`;
    expect(await rig.user.run("unshare", ["-cm", "--keep-caps", "sh", "-c", script, image])).toEqual({
      code: 0,
      stdout: "old\nimage\n",
      stderr: expect.stringMatching(/^qrun: you may not open \/dev\/fuse, so .* is unpacked into memory[^\n]*\n$/),
    });
  });

  test("one that is damaged is named", async () => {
    const bytes = readFileSync(image);
    rig.write({ "short.sqsh": bytes.subarray(0, 5000), "spoilt.sqsh": Buffer.from(bytes).fill(255, 96) });
    expect((await sh(["short.sqsh"], "true")).stderr).toMatch(/short.sqsh is cut short/);
    expect(await sh(["spoilt.sqsh"], "true")).toMatchObject({
      stderr: expect.stringContaining(`cannot mount ${join(rig.home, "spoilt.sqsh")}`),
    });
  });
});
