import { chmodSync } from "node:fs";
import { join } from "node:path";
import { writeFolder } from "../layers/folder-writer.js";
import { type Listing, timeOf } from "../layers/listing.js";
import { writeTar } from "../layers/tar-writer.js";
import { withTempFolder } from "../temp-folder.js";
import type { Work } from "../work.js";
import { squashFolder } from "./from-folder.js";
import { fixedTimes, type Squasher, squashed, startSquashing } from "./squasher.js";

/** Streams the tree into mksquashfs. Only for one older than 4.5 is it unpacked first. */
export async function squashListing(listing: Listing, file: string, squasher: Squasher, work: Work): Promise<void> {
  const times = fixedTimes(work);
  const rootMode = listing.root.mode | 0o700;
  if (!squasher.readsTar) {
    return withTempFolder(work, async (folder) => {
      const root = join(folder, "root");
      await writeFolder(listing, root, work);
      chmodSync(root, rootMode);
      await squashFolder(root, file, squasher, times, work);
    });
  }
  const root = ["-root-mode", rootMode.toString(8), "-root-uid", "0", "-root-gid", "0"];
  const rootTime = times.length > 0 ? times : ["-root-time", String(timeOf(listing.root))];
  const command = ["mksquashfs", "-", file, "-tar", ...root, ...rootTime, ...squasher.options];
  const program = startSquashing(command, work, { stdio: ["pipe", "ignore", "pipe"] });
  const { child } = program;
  const send = async (chunk: Buffer): Promise<void> => {
    const failure = await new Promise((resolve) => child.stdin?.write(chunk, resolve));
    if (!failure) return;
    await squashed(program, file);
    throw failure;
  };
  try {
    await writeTar(listing, send, work);
    child.stdin?.end();
    await squashed(program, file);
  } finally {
    child.kill("SIGKILL");
    await program.ended;
  }
}
