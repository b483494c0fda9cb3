import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** A munged with a key of its own. Whoever can reach the folder can use it. */
export class Munge {
  private constructor(
    readonly socket: string,
    readonly stop: () => Promise<void>,
  ) {}

  static async start(folder: string) {
    const home = join(folder, "munge");
    mkdirSync(home, { recursive: true });
    chmodSync(home, 0o755);
    const socket = join(home, "socket");
    const pidFile = join(home, "pid");
    writeFileSync(join(home, "key"), randomBytes(128), { mode: 0o600 });

    const files = [`--key-file=${home}/key`, `--seed-file=${home}/seed`, `--pid-file=${pidFile}`, `--socket=${socket}`];
    // Without --force it objects to a folder under /tmp.
    const child = spawn("setpriv", ["--pdeathsig=TERM", "munged", "--foreground", "--force", ...files], {
      env: { PATH: `${process.env.PATH}:/usr/sbin:/usr/local/sbin` },
      stdio: ["ignore", "ignore", "pipe"],
    });
    let log = "";
    child.stderr.on("data", (text) => {
      log += text;
    });
    const closed = once(child, "close");

    // It writes its id once it listens.
    while (!existsSync(pidFile) || !existsSync(socket)) {
      if (await Promise.race([closed, sleep(10)])) throw new Error(`munged did not start:\n${log}`);
    }
    return new Munge(socket, async () => {
      child.kill("SIGKILL");
      await closed;
      for (const file of [pidFile, socket]) rmSync(file, { force: true });
    });
  }
}
