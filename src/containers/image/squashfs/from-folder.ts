import { outputOf } from "../program.js";
import type { Work } from "../work.js";
import { type Squasher, squashed, startSquashing } from "./squasher.js";

const AS_OWNER = ["unshare", "--user", "--map-root-user"];

/** A tree of files, and how to run a command that sees it. */
export interface View {
  readonly root: string;
  within(command: readonly string[]): readonly string[];
}

/**
 * In this view a command can read all of the caller's files, even those of mode 0000, which images do have. That takes
 * a user namespace. Without one, such a file is an error.
 */
export async function ownersView(root: string, work: Work): Promise<View> {
  const trial =
    process.geteuid?.() === 0 ? undefined : await outputOf([...AS_OWNER, "true"], work).catch(() => undefined);
  return { root, within: (command) => (trial?.code === 0 ? [...AS_OWNER, ...command] : command) };
}

export async function squashFolder(
  folder: string | View,
  file: string,
  { options }: Squasher,
  extra: readonly string[],
  work: Work,
): Promise<void> {
  work.onProgress?.("packing files");
  const { root, within } = typeof folder === "string" ? await ownersView(folder, work) : folder;
  await squashed(startSquashing(within(["mksquashfs", root, file, ...extra, ...options]), work), file);
}
