/** A machine with npm and pip, whose only sources are on loopback or on its disk. */
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { Rig } from "../containers/rig.js";
import { SYSTEM_PATH } from "../slurm/cluster-user.js";
import { isolatedEnv, PYTHON, Running } from "../support/processes.js";
import { LOCK, startRegistry } from "./registry.js";

export const WHEELS = join(PACKAGE_ROOT, ".judges", "wheels");
export const GIT = "git -c user.name=test -c user.email=test@localhost -c core.compression=0";

export class Workshop {
  readonly folder: string;
  /** The owner's, who installs. */
  readonly env: NodeJS.ProcessEnv;

  private constructor(
    /** Its user is another than the owner, where the tests run as root. */
    readonly rig: Rig,
    private readonly registry: Awaited<ReturnType<typeof startRegistry>>,
  ) {
    this.folder = join(rig.folder, "shop");
    fs.mkdirSync(this.folder);
    const inherited = Object.entries(isolatedEnv(this.folder)).filter(([name]) => !/^(npm_|PIP_|INIT_CWD)/i.test(name));
    this.env = {
      ...Object.fromEntries(inherited),
      HOME: this.folder,
      PATH: `${dirname(process.execPath)}:${SYSTEM_PATH}:${process.env.PATH?.replaceAll(PACKAGE_ROOT, "/nowhere")}`,
      npm_config_registry: registry.url,
      npm_config_globalconfig: "/dev/null",
      npm_config_audit: "false",
      npm_config_update_notifier: "false",
      npm_config_better_sqlite3_binary_host: `${registry.url}/sqlite`,
      PIP_CONFIG_FILE: "/dev/null",
      PIP_NO_INDEX: "1",
      PIP_FIND_LINKS: WHEELS,
      // Despite its name, this one turns compiling off.
      PIP_NO_COMPILE: "0",
      PIP_DISABLE_PIP_VERSION_CHECK: "1",
      CFLAGS: "-O0",
      CXXFLAGS: "-O0",
    };
  }

  static async start() {
    return new Workshop(await Rig.start(), await startRegistry());
  }

  async stop() {
    this.registry.close();
    await this.rig.stop();
  }

  /** As the owner. */
  attempt(script: string, env = {}, cwd = this.folder) {
    const running = new Running("/bin/sh", ["-ec", script], cwd, { ...this.env, ...env });
    running.child.stdin?.end();
    onTestFinished(async () => void (await running.kill()));
    return running.done;
  }

  async sh(script: string, env = {}, cwd = this.folder) {
    const { code, stdout, stderr } = await this.attempt(script, env, cwd);
    expect(code, `${script}\n${stdout}${stderr}`).toBe(0);
    return stdout;
  }

  /** As the user, whose `qrun` is in `folders` or nowhere. Each call has an embedded service of its own. */
  use(script: string, folders: string[], env = {}) {
    const QRMI_HOME = join(this.rig.home, `qrmi-${Math.random()}`);
    const PATH = [...folders, this.tools("node", "sh", "cat", "cp", "sed")].join(":");
    const stop = `trap 'for n in "$QRMI_HOME"/*/service.json; do [ ! -e "$n" ] || kill $(sed -E "s/.*pid.: ?([0-9]+).*/\\1/" "$n"); done' EXIT`;
    const settings = Object.entries({ PATH, QRMI_HOME, QRMI_PYTHON: PYTHON, ...env }).map((each) => each.join("="));
    return this.rig.user.run("env", [...settings, "sh", "-ec", `${stop}\n${script}`]);
  }

  /** A folder for the PATH that has these programs, and no other. */
  tools(...names: string[]) {
    const folder = join(this.folder, `tools-${names.join("-")}`);
    if (fs.existsSync(folder)) return folder;
    fs.mkdirSync(folder);
    for (const name of names) {
      const places = this.env.PATH.split(":").map((each) => join(each, name));
      fs.symlinkSync(fs.realpathSync(places.find(fs.existsSync)), join(folder, name));
    }
    return folder;
  }

  /** The working tree as a repository's only commit. The lock loses its hashes, as the registry packs anew. */
  repository() {
    const folder = join(this.folder, "qrmi");
    if (fs.existsSync(folder)) return folder;
    for (const path of workingFiles())
      fs.cpSync(join(PACKAGE_ROOT, path), join(folder, path), { verbatimSymlinks: true });
    const lock = JSON.stringify(LOCK, (key, value) => (key === "integrity" ? undefined : value));
    fs.writeFileSync(join(folder, "package-lock.json"), lock);
    const script = `${GIT} init -q; ${GIT} add -A; ${GIT} commit -qm "The working tree"`;
    execFileSync("sh", ["-ec", script], { cwd: folder, env: this.env });
    return folder;
  }

  /** The bin folder of a virtual environment that has all that the checkout's has, but for qrmi. */
  venv(name: string) {
    const folder = join(this.folder, name);
    const program = `import sysconfig, venv; venv.create("${folder}", symlinks=True); print(sysconfig.get_path("purelib"))`;
    const ours = execFileSync(PYTHON, ["-c", program], { encoding: "utf8" }).trim();
    const theirs = ours.replace(join(PYTHON, "..", ".."), folder);
    for (const entry of fs.readdirSync(ours).filter((each) => !each.includes("qrmi")))
      fs.symlinkSync(join(ours, entry), join(theirs, entry));
    fs.writeFileSync(join(folder, "bin", "pip"), `#!/bin/sh\nexec ${folder}/bin/python -m pip "$@"\n`, { mode: 0o755 });
    return join(folder, "bin");
  }
}

/** Those that git has or would add. */
export function workingFiles() {
  const args = ["-c", "safe.directory=*", "ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  const listed = execFileSync("git", args, { cwd: PACKAGE_ROOT, encoding: "utf8" }).split("\0");
  return listed.filter((path) => path && fs.existsSync(join(PACKAGE_ROOT, path)));
}

/** What the main job leaves for a Bell pair. */
export function expectBell(counts: Record<string, number>) {
  expect(Object.keys(counts).sort()).toEqual(["00", "11"]);
}
