import { chownSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { isolatedEnv, PYTHON, Running } from "../support/processes.js";
import type { View } from "./cluster-view.js";

/** Accounts that every Debian has, so the tests add none. */
export const USERS = {
  root: { uid: 0, gid: 0 },
  games: { uid: 5, gid: 60 },
  "www-data": { uid: 33, gid: 33 },
  nobody: { uid: 65534, gid: 65534 },
};

export type UserName = keyof typeof USERS;

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** Someone who is logged in to the cluster. */
export class User {
  readonly uid: number;
  readonly gid: number;
  /** Their home and working folder, which only they can read. */
  readonly folder: string;
  readonly env: NodeJS.ProcessEnv;
  readonly running = new Set<Running>();

  constructor(
    readonly name: UserName,
    clusterFolder: string,
    clusterEnv: NodeJS.ProcessEnv,
    private readonly view: View,
    ids = USERS[name],
  ) {
    ({ uid: this.uid, gid: this.gid } = ids);
    this.folder = join(clusterFolder, "home", name);
    mkdirSync(this.folder, { mode: 0o700 });
    chownSync(this.folder, this.uid, this.gid);
    const inherited = Object.entries(isolatedEnv(this.folder)).filter(
      ([variable]) => !/^(XDG_|ENROOT_|EDF_|NVIDIA_|MELLANOX_|SBATCH_|SALLOC_|SRUN_|TMPDIR$)/.test(variable),
    );
    this.env = {
      ...Object.fromEntries(inherited),
      ENROOT_SYSCONF_PATH: join(clusterFolder, "enroot"),
      ENROOT_RUNTIME_PATH: join(this.folder, ".run"),
      ...clusterEnv,
      HOME: this.folder,
      USER: name,
      LOGNAME: name,
      SHELL: "/bin/sh",
      PATH: [join(clusterFolder, "bin"), dirname(PYTHON), SYSTEM_PATH, process.env.PATH].join(":"),
    };
  }

  /** What runs a command as this user, with the same process id. */
  commandLine(command: string, args: string[] = []) {
    const become = ["setpriv", `--reuid=${this.uid}`, `--regid=${this.gid}`, "--init-groups"];
    return this.view.enter(this.folder, [...(process.getuid?.() === 0 ? become : []), command, ...args]);
  }

  start(command: string, args: string[] = [], env: NodeJS.ProcessEnv = {}) {
    const [program, ...rest] = this.commandLine(command, args);
    const running = new Running(program, rest, this.folder, { ...this.env, ...env });
    this.running.add(running);
    running.done.then(() => this.running.delete(running));
    return running;
  }

  /** Runs a command that gets no input. */
  run(command: string, args: string[] = [], env: NodeJS.ProcessEnv = {}) {
    const running = this.start(command, args, env);
    running.child.stdin?.end();
    return running.done;
  }

  sh(script: string, env: NodeJS.ProcessEnv = {}) {
    return this.run("sh", ["-c", script], env);
  }

  /** Submits a script, which is for sh unless it names another interpreter, and gives the job's id. */
  async sbatch(args: string[], script: string, env: NodeJS.ProcessEnv = {}) {
    const running = this.start("sbatch", ["--parsable", ...args], env);
    // A refused option ends sbatch before it reads the script.
    running.child.stdin?.on("error", () => {}).end(`${script.startsWith("#!") ? "" : "#!/bin/sh\n"}${script}\n`);
    const { code, stdout, stderr } = await running.done;
    if (code !== 0) throw new Error(stderr);
    return stdout.trim();
  }

  write(name: string, content: string | Buffer) {
    const path = join(this.folder, name);
    writeFileSync(path, content, { mode: 0o700 });
    chownSync(path, this.uid, this.gid);
    return path;
  }

  read(name: string) {
    return readFileSync(join(this.folder, name), "utf8");
  }

  /** What a batch job has printed. An array task's id is written `12_3`. */
  output(job: string) {
    return this.read(`slurm-${job}.out`);
  }
}
