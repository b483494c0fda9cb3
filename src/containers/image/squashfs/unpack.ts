import { dirname } from "node:path";
import { QrmiError } from "../../../core/errors.js";
import { IS_FULL, startProgram } from "../program.js";
import { checkSquashfs } from "../superblock.js";
import type { Work } from "../work.js";

/** No user can make a device, and a container gets its /dev at the start. */
const HARMLESS = /^$|could not create (character|block) device|^create_inode: socket /;
const DAMAGE = /uncompress failed|failed to read|corrupt/i;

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
  const problems = stderr.split("\n").flatMap((line) => (HARMLESS.test(line.trim()) ? [] : line.trim()));
  if (code === 0 || (code === 2 && problems.length === 0)) return;
  const full = problems.find((line) => IS_FULL.test(line));
  if (full) throw new QrmiError("storage_failed", `cannot unpack ${file}: ${full}. Make room in ${dirname(root)}.`);
  // Its first line may be bare numbers.
  const problem = problems.find((line) => /[a-z]/i.test(line)) ?? complaint;
  const advice = DAMAGE.test(stderr) ? " The file is damaged: copy or import it again." : "";
  throw new QrmiError("invalid_input", `cannot unpack ${file}: ${problem}.${advice}`);
}
