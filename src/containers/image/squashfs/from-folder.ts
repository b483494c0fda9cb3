import { outputOf } from "../program.js";
import type { Work } from "../work.js";
import { type Squasher, squashed, startSquashing } from "./squasher.js";

const AS_OWNER = ["unshare", "--user", "--map-root-user"];

/**
 * The words to put before a command so that it can read all of the caller's files, even those of mode 0000, which
 * images do have. That takes a user namespace. Without one, such a file is an error.
 */
export async function asOwner(work: Work): Promise<string[]> {
  if (process.geteuid?.() === 0) return [];
  const trial = await outputOf([...AS_OWNER, "true"], work).catch(() => undefined);
  return trial?.code === 0 ? AS_OWNER : [];
}

export async function squashFolder(
  folder: string,
  file: string,
  { options }: Squasher,
  extra: readonly string[],
  work: Work,
): Promise<void> {
  work.onProgress?.("packing files");
  await squashed(
    startSquashing([...(await asOwner(work)), "mksquashfs", folder, file, ...extra, ...options], work),
    file,
  );
}
