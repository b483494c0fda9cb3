import { QrmiError } from "../../../core/errors.js";
import { startProgram } from "../program.js";
import { checkSquashfs } from "../superblock.js";
import type { Work } from "../work.js";

/** No user can make a device, and a container gets its /dev at the start. */
const HARMLESS = /^$|could not create (character|block) device|^create_inode: socket /;

/** Into `root`, which must not exist. Given `paths`, only those. */
export async function unpack(file: string, root: string, work: Work, paths: readonly string[] = []): Promise<void> {
  checkSquashfs(file);
  const limits = ["-processors", String(work.settings.maxProcessors), "-data-queue", "32", "-frag-queue", "32"];
  const command = ["unsquashfs", "-no-progress", "-no-xattrs", ...limits, "-d", root, file, ...paths];
  // For anyone but root, unsquashfs lets the umask change the image's modes.
  const umask = process.umask(0);
  let program: ReturnType<typeof startProgram>;
  try {
    program = startProgram(command, work);
  } finally {
    process.umask(umask);
  }
  const { code, stderr, complaint } = await program.ended;
  const problem = stderr.split("\n").find((line) => !HARMLESS.test(line.trim()));
  if (code === 0 || (code === 2 && problem === undefined)) return;
  const isFull = /No space left|quota exceeded/.test(stderr);
  throw new QrmiError(
    isFull ? "storage_failed" : "invalid_input",
    `cannot unpack ${file}: ${problem?.trim() ?? complaint}.`,
  );
}
