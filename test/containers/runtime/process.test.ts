import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { childrenOf, isRunning, PYTHON, QRUN } from "../../support/processes.js";
import { eventually } from "../../support/scratch.js";
import { containersAreMissing, Rig } from "../rig.js";

describe.skipIf(containersAreMissing())("the command's process", () => {
  let rig: Rig;
  const started = async (flags: string[], script: string) => {
    const running = rig.startQrun(["container", "start", ...flags, "box", "sh", "-c", script]);
    await running.printed(/up/);
    return running;
  };

  beforeAll(async () => {
    rig = await Rig.start();
    rig.container("box");
    rig.image("box.sqsh");
  });
  afterAll(() => rig.stop());

  test.each(["box", "box.sqsh"])(
    "in %s it has our id and no child, and no signal is blocked or ignored",
    async (root) => {
      const running = rig.startQrun([
        "container",
        "start",
        root,
        "cat",
        "/proc/self/status",
        "/proc/thread-self/children",
      ]);
      const { stdout } = await running.done;
      expect(stdout).toContain(`\nPid:\t${running.child.pid}\n`);
      expect(stdout).toMatch(/SigBlk:\t0+\nSigIgn:\t0+\n/);
      expect(stdout).toMatch(/ctxt_switches:\t\d+\n$/);
    },
  );

  describe.each([[[]], [["--pid"]]])("with %j", (flags) => {
    test("it gets a signal, and gives its status", async () => {
      const running = await started(flags, "trap 'exit 42' USR1; echo up; while :; do sleep 0.05; done");
      expect((await running.kill("SIGUSR1")).code).toBe(42);
    });

    test.each(["SIGTERM", "SIGKILL"] as const)("it dies of %s, and the caller sees that", async (signal) => {
      const running = await started(flags, "exec awk 'BEGIN { print \"up\"; fflush(); getline }'");
      const children = childrenOf(running.child.pid);
      running.child.kill(signal);
      await running.done;
      expect([running.child.signalCode, children.length]).toEqual([signal, flags.length]);
      await eventually(() => !children.some(isRunning));
    });
  });

  test("as PID 1 it dies of a signal that comes while its C library has all blocked, and gets one that it awaits", async () => {
    const program = join(rig.paths.data, "box", "blocking");
    execFileSync("cc", [
      "-Wall",
      "-Wextra",
      "-Werror",
      "-static",
      join(import.meta.dirname, "blocking.c"),
      "-o",
      program,
    ]);
    const awaiting = await started(["--pid"], "exec /blocking on");
    const briefly = await started(["--pid"], "exec /blocking");
    await briefly.kill("SIGTERM");
    expect([briefly.child.signalCode, (await awaiting.kill("SIGTERM")).code]).toEqual(["SIGTERM", 42]);
  });

  test.each([[["box"]], [["--pid", "box.sqsh"]], [["--env=A=1", "box"]]])(
    "with %j it has the descriptors that we were given, and no other",
    async (args) => {
      const script = "read line <&$PMI_FD; echo got $line >&$PMI_FD; ls /proc/$$/fd; grep flags /proc/$$/fdinfo/1";
      const lister = `exec 3< /dev/null 9> /dev/null; "$@" sh -c '${script}' | cat`;
      const [file, ...rest] = rig.user.commandLine("sh", [
        "-c",
        lister,
        "sh",
        process.execPath,
        QRUN,
        "container",
        "start",
        ...args,
      ]);
      const stdio = ["ignore", "pipe", "inherit", "ignore", "ignore", "pipe"] as const;
      const child = spawn(file, rest, { cwd: rig.home, env: { ...rig.user.env, PMI_FD: "5" }, stdio: [...stdio] });
      child.stdio[5].write("ping\n");
      const [[answer], printed] = await Promise.all([once(child.stdio[5], "data"), child.stdout.toArray()]);
      const lines = printed.join("").trim().split("\n");
      expect(String(answer)).toBe("got ping\n");
      // The test runner may hand down higher ones to each of its children. The pipe is blocking, as it came.
      const handedDown = execFileSync("ls", ["/proc/self/fd"], { encoding: "utf8" }).match(/\d\d+/g) ?? [];
      expect(lines.filter((line) => !handedDown.includes(line))).toEqual(["0", "1", "2", "3", "5", "9", "flags:\t01"]);
    },
  );

  test("it has the terminal, also with a minimal /dev", async () => {
    const script = "tty; stty size; cut -d ' ' -f 5,8 /proc/$$/stat; echo > /dev/tty";
    const program = "import pty, sys; pty.spawn(sys.argv[1:])";
    const args = ["-c", program, "qrun", "container", "start", "box", "sh", "-c", script];
    const [plain, minimal] = await Promise.all(
      ["n", "y"].map((each) => rig.user.run(PYTHON, args, { ENROOT_RESTRICT_DEV: each })),
    );
    // The two numbers are its process group, and the terminal's foreground group.
    expect(plain.stdout).toMatch(/^\/dev\/pts\/\d+\r\n.*\r\n(\d+) \1\r\n\r\n$/);
    expect(minimal.stdout).toMatch(/^\/dev\/console\r\n.*\r\n(\d+) \1\r\n\r\n$/);
  });

  test("an argument that is not UTF-8 arrives unchanged", async () => {
    const { stdout } = await rig.user.sh(`qrun container start box echo "$(printf 'caf\\351')" | od -An -tx1`);
    expect(stdout.trim()).toBe("63 61 66 e9 0a");
  });
});
