import { realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type OutputOptions, writeOutput } from "../image/output.js";
import { outputOf } from "../image/program.js";
import { asOwner, squashFolder } from "../image/squashfs/from-folder.js";
import { findSquasher, fixedTimes, withTempFolder } from "../image/squashfs/squasher.js";
import type { Work } from "../image/work.js";
import { openStore } from "./store.js";

/** What enroot keeps in a root for itself. */
const PRIVATE = [".lock", ".enroot"];

/** Gives the file's path. */
export async function exportContainer(name: string, options: OutputOptions, work: Work): Promise<string> {
  return exportFolder(openStore(work.settings).require(name), options.output ?? `${name}.sqsh`, options, work);
}

export function exportFolder(folder: string, output: string, options: OutputOptions, work: Work): Promise<string> {
  return writeOutput(output, options, work, async (draft) => {
    const root = realpathSync(folder);
    const squasher = await findSquasher(work);
    const leftOut = [...PRIVATE, ...(await stubsIn(root, work))];
    await withTempFolder(work, async (temp) => {
      // As patterns, since mksquashfs takes a plain name to mean an inode, with all its hard links.
      const patterns = leftOut.map((path) => `${path.replace(/[^\w/.\u0080-\uffff]/g, "\\$&")}\n`);
      writeFileSync(join(temp, "left-out"), patterns.join(""));
      await squashFolder(
        root,
        draft,
        squasher,
        [...fixedTimes(work), "-wildcards", "-ef", join(temp, "left-out")],
        work,
      );
    });
  });
}

/** The mount points that starts have made: empty files of mode 0000, and folders of that mode with only such inside. */
async function stubsIn(root: string, work: Work): Promise<string[]> {
  const isStub = ["-perm", "0000", "(", "-type", "d", "-o", "-type", "f", "-empty", ")"];
  const find = async (start: string[], test: string[]): Promise<string[]> =>
    (await outputOf([...prefix, "find", ...start, ...test, "-print0"], work)).stdout.split("\0").filter(Boolean);
  const prefix = await asOwner(work);
  const candidates = await find([root, "-mindepth", "1"], isStub);
  const content = candidates.length > 0 ? await find(candidates, ["!", "(", ...isStub, ")"]) : [];
  return candidates
    .filter((path) => !path.includes("\n") && !content.some((each) => each.startsWith(`${path}/`)))
    .map((path) => path.slice(root.length + 1));
}
