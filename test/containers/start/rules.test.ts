import { existsSync } from "node:fs";
import { resolve } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { createProgram } from "../../../qrun/program.js";
import { readPlainStart, START_FLAGS } from "../../../qrun/start-flags.js";
import { cgroupMounts } from "../../../src/containers/hooks/cgroups.js";
import { nvidiaCommand } from "../../../src/containers/hooks/nvidia.js";
import { userFiles } from "../../../src/containers/hooks/users.js";
import { readSettings } from "../../../src/containers/settings.js";
import { enrootStartup } from "../../../src/containers/start/command.js";
import { parseFstab, parseMountOption } from "../../../src/containers/start/fstab.js";
import { RootFiles } from "../../../src/containers/start/root.js";
import { scratch } from "../../support/scratch.js";
import { type Files, writeFiles } from "../rig.js";

function folderOf(files: Files) {
  const folder = scratch();
  writeFiles(folder, files);
  return folder;
}

describe("settings", () => {
  const settingsOf = (files: Files, env = {}) =>
    readSettings({ HOME: "/h", PATH: process.env.PATH, ENROOT_SYSCONF_PATH: folderOf(files), ...env });

  test("have enroot's defaults", () => {
    expect(settingsOf({}, { XDG_CACHE_HOME: "/c" })).toMatchObject({
      configPath: "/h/.config/enroot",
      cachePath: "/c/enroot",
      dataPath: "/h/.local/share/enroot",
      maxConnections: 10,
      loginShell: true,
      rootfsWritable: false,
    });
  });

  test("come from the environment, then enroot.conf, then enroot.conf.d by name", () => {
    const files = {
      "enroot.conf":
        "\uFEFF# site\r\nENROOT_MAX_CONNECTIONS 1\r\n  ENROOT_CONNECT_TIMEOUT = 2\r\nPATH /nowhere\r\nhttps_proxy http://127.0.0.1:1\r\n",
      "enroot.conf.d/b.conf": "ENROOT_TRANSFER_RETRIES=5",
      "enroot.conf.d/a.conf": "ENROOT_CONNECT_TIMEOUT=3\nENROOT_TRANSFER_RETRIES\t4",
    };
    expect(settingsOf(files, { ENROOT_MAX_CONNECTIONS: "0" })).toMatchObject({
      maxConnections: 0,
      connectTimeoutSeconds: 2,
      transferRetries: 4,
      env: { PATH: process.env.PATH, https_proxy: "http://127.0.0.1:1" },
    });
  });

  test.each([
    ["/s/$(id -u)/${HOME}", `/s/${process.getuid()}/h`],
    ["${UNSET:-/else}/$UID", `/else/${process.getuid()}`],
    ['"/a  b/$(echo c | tr c d)" # why', "/a  b/d"],
    ["~/x", "/h/x"],
  ])("expand %s as a shell does", (written, path) => {
    expect(settingsOf({ "enroot.conf": `ENROOT_DATA_PATH ${written}` }).dataPath).toBe(path);
  });

  test("take only enroot's words for off", () => {
    const isOn = (value) => settingsOf({}, { ENROOT_REMAP_ROOT: value }).remapRoot;
    expect(["n", "No", "FALSE", "", "0", "y"].map(isOn)).toEqual([false, false, false, false, true, true]);
  });

  test("name what is wrong", () => {
    expect(() => settingsOf({}, { ENROOT_MAX_CONNECTIONS: "many" })).toThrow(/ENROOT_MAX_CONNECTIONS must be a whole/);
    expect(() => settingsOf({ "enroot.conf": "\n[section]" })).toThrow(/enroot.conf:2: write a setting/);
    expect(() => settingsOf({ "enroot.conf": 'ENROOT_DATA_PATH "/a' })).toThrow(/enroot.conf:1: cannot expand/);
  });
});

test.each([
  ["/a", "/a /a none x-create=auto,rbind 0"],
  ["rel b", "rel /b none x-create=auto,rbind 0"],
  ["rel ro", `rel ${resolve("rel")} none x-create=auto,rbind,ro 0`],
  ["/a /b bind,ro", "/a /b none x-create=auto,bind,ro 0"],
  ["tmpfs /b size=1m", "tmpfs /b tmpfs x-create=auto,size=1m 0"],
  ["/a\\040b ${TO} none bind 0 -1", "/a b /c d none bind -1"],
  ["none /b x-detach", "none /b none x-detach 0"],
  ["none /b none rslave", "none /b none rslave 0"],
  ["/f.sqsh /b sqsh", "/f.sqsh /b squashfs x-create=auto 0"],
])("the fstab line %s", (line, whole) => {
  const forms = [parseFstab(line, "f", { TO: "/c d" })[0], parseMountOption(line.replaceAll(" ", ":"), { TO: "/c d" })];
  for (const { source, target, type, options, pass } of forms)
    expect([source, target, type, options, pass].join(" ")).toBe(whole);
});

test("the quick reading of a start is commander's, whenever it gives one", () => {
  const words = [
    ...START_FLAGS.flatMap(({ name, letter }) => [`--${name}`, `-${letter ?? "x"}`]),
    "--",
    "-",
    "-rw",
    "--env=A",
    "a",
    "b",
    "",
  ];
  let compared = 0;
  const agrees = (args: string[]) => {
    const plain = readPlainStart(args);
    if (!plain) return;
    const program = createProgram();
    const start = program.commands
      .find((each) => each.name() === "container")
      .commands.find((each) => each.name() === "start");
    start.action((operands, options) => {
      expect({ operands, options }).toEqual(plain);
      compared++;
    });
    program.parse(["container", "start", ...args], { from: "user" });
  };
  fc.assert(fc.property(fc.array(fc.constantFrom(...words), { maxLength: 7 }), agrees), {
    seed: Number(process.env.TEST_SEED ?? 1),
    numRuns: 400,
  });
  expect(compared).toBeGreaterThan(20);
});

test("an rc from enroot's import is understood without a shell, unless it has been edited", () => {
  const lines = [
    "# a label",
    'mkdir -p "/w" 2> /dev/null',
    'cd "/w" && unset OLDPWD || exit 1',
    "",
    "if [ -s /etc/rc.local ]; then",
    "    . /etc/rc.local",
    "fi",
  ];
  const rc = [
    ...lines,
    "if [ $# -gt 0 ]; then",
    `    exec 'it'\\''s' "$@"`,
    "else",
    `    exec 'it'\\''s' 'a b' ''`,
    "fi",
    "",
  ].join("\n");
  expect(enrootStartup(rc)).toEqual({ workdir: "/w", entrypoint: ["it's"], cmd: ["a b", ""] });
  expect(enrootStartup(`export A=1\n${rc}`)).toBeUndefined();
  expect(enrootStartup(rc.replace("'a b'", "$HOME"))).toBeUndefined();
});

test("an image's user of the same id or name gives way, and the others stay", () => {
  const passwd = "root:x:0:0::/root:/bin/sh\nubuntu:x:1000:1000::/home/ubuntu:/bin/sh\nme:x:7:7::/:/bin/sh";
  const account = { name: "me", uid: 1000, gid: 0, home: "/u/me", shell: "/bin/sh" };
  const files = new RootFiles(folderOf({ "etc/passwd": passwd, "etc/group": "root:x:0:\n" }), "test");
  expect(userFiles(account, files)).toEqual([
    ["/etc/passwd", "root:x:0:0::/root:/bin/sh\nme:x:1000:0:me:/u/me:/bin/sh\n"],
  ]);
});

test("the job's own cgroup is put at the top of each hierarchy", () => {
  const mountInfo = [
    "30 20 0:26 / /sys/fs/cgroup/unified rw shared:9 - cgroup2 cgroup2 rw",
    "31 20 0:27 /slurm /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct",
    "32 20 0:28 / /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset",
  ].join("\n");
  const mounts = cgroupMounts("3:cpuset:/\n2:cpu,cpuacct:/slurm/job_4\n0::/job_4/step_0\n", mountInfo);
  expect(mounts.map(({ source, target }) => [source, target])).toEqual([
    ["/sys/fs/cgroup/unified/job_4/step_0", "/sys/fs/cgroup/unified"],
    ["/sys/fs/cgroup/cpu,cpuacct/job_4", "/sys/fs/cgroup/cpu,cpuacct"],
  ]);
});

describe("nvidia-container-cli's arguments", () => {
  const argsFor = (env) =>
    nvidiaCommand(env, { PATH: folderOf({ "nvidia-container-cli": "#!" }) }, "/r")
      .slice(5)
      .join(" ");

  test("follow the variables", () => {
    expect(argsFor({ NVIDIA_VISIBLE_DEVICES: "none" })).toBe("--utility /r");
    const all = {
      NVIDIA_VISIBLE_DEVICES: "0",
      NVIDIA_DRIVER_CAPABILITIES: "all",
      NVIDIA_REQUIRE_A: "a",
      NVIDIA_DISABLE_REQUIRE: "1",
    };
    expect(argsFor(all)).toBe("--device=0 --compute --compat32 --display --graphics --utility --video /r");
    expect(() => argsFor({ ...all, NVIDIA_DRIVER_CAPABILITIES: "compute,ngx" })).toThrow(/has "ngx"/);
  });

  test.skipIf(existsSync("/usr/bin/nvidia-container-cli"))("need the program", () => {
    expect(() => nvidiaCommand({ NVIDIA_VISIBLE_DEVICES: "all" }, {}, "/r")).toThrow(/not installed.*=void/);
  });
});
