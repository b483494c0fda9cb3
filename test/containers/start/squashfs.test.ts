import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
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
