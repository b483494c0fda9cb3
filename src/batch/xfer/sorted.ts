/** Sorts more lines than memory should hold, by their bytes, with the system's sort. */
import { closeSync, openSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { runProgram } from "../../host/command.js";
import { makeFolder } from "../../host/files.js";
import { draftOf, writing } from "../../host/replace.js";

/** `fill` adds the lines, and `use` gets a file of them, which lies beside `near` and is deleted afterwards. */
export async function withSorted<T>(
  near: string,
  fill: (add: (line: string) => void) => Promise<void>,
  use: (path: string) => T | Promise<T>,
): Promise<T> {
  const draft = draftOf(near);
  const fd = writing(near, () => {
    makeFolder(dirname(near));
    return openSync(draft, "wx");
  });
  let lines: string[] = [];
  const flush = (): void => {
    writing(near, () => writeFileSync(fd, lines.join("")));
    lines = [];
  };
  try {
    await fill((line) => lines.push(`${line}\n`) >= 4096 && flush());
    flush();
    const args = ["--buffer-size=128M", `--temporary-directory=${dirname(draft)}`, `--output=${draft}`, "--", draft];
    await runProgram("sort", args, { env: process.env, timeoutMs: 0 }).catch((error: unknown) => {
      throw new QrmiError("output_failed", `cannot sort the listing: ${causeOf(error)}.`);
    });
    return await use(draft);
  } finally {
    closeSync(fd);
    rmSync(draft, { force: true });
  }
}
