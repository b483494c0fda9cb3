import { execFileSync } from "node:child_process";
import { closeSync, mkdirSync, openSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";

const BLOCK = Buffer.alloc(2 ** 20);

/** A file system of its own, which another program can fill. Make it only within a private mount namespace. */
export class Disk {
  #filler: { readonly file: number; readonly timer: NodeJS.Timeout } | undefined;

  constructor(
    readonly folder: string,
    megabytes: number,
  ) {
    mkdirSync(folder);
    execFileSync("mount", ["-t", "tmpfs", "-o", `size=${megabytes}m`, "soak", folder]);
  }

  get isFull() {
    return this.#filler !== undefined;
  }

  /** It goes on to take whatever room the service frees. */
  fill() {
    const file = openSync(join(this.folder, "filler"), "w");
    const take = () => {
      try {
        for (;;) writeSync(file, BLOCK);
      } catch (error) {
        if (error.code !== "ENOSPC") throw error;
      }
    };
    take();
    this.#filler = { file, timer: setInterval(take, 20) };
  }

  free() {
    clearInterval(this.#filler.timer);
    closeSync(this.#filler.file);
    rmSync(join(this.folder, "filler"));
    this.#filler = undefined;
  }
}
