import { existsSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../../../core/errors.js";
import { isExecutable } from "../../../host/programs.js";
import { isBuilt, launcherCommand } from "../../runtime/launcher.js";
import { execStep } from "../../runtime/namespaces.js";
import { step } from "../../runtime/plan.js";
import { IS_FULL, startProgram } from "../program.js";
import { checkSquashfs } from "../superblock.js";
import type { Work } from "../work.js";

/** No user can make a device, and a container gets its /dev at the start. */
const HARMLESS = /^$|could not create (character|block) device|^create_inode: socket /;
/** Such a link is made only if unsquashfs gets to it before its other thread has closed the folder. */
const LINK_INTO_CLOSED_FOLDER = /failed to create hardlink, because Permission denied/;
/** Still no root, for whom unsquashfs would set owners and setuid bits. */
const PAST_OWN_MODES = ["unshare", "--user", "--map-current-user", "--keep-caps"];
const DAMAGE = /uncompress failed|failed to read|corrupt/i;

export interface Part {
  /** By default all. */
  readonly paths?: readonly string[];
  /** Where the file system begins, in a file that holds more and has been checked. */
  readonly offset?: number;
}

/** Were it to outlive a kill, it would go on writing into a draft while that is swept. */
function mortal([name = "", ...args]: readonly string[], { settings }: Work): readonly string[] {
  const program = settings.env.PATH?.split(":").find((folder) => isExecutable(join(folder, name)));
  if (program === undefined || !isBuilt()) return [name, ...args];
  const plan = [step("die-with-parent", [process.pid], "qrun has ended"), execStep([join(program, name), ...args])];
  const launch = launcherCommand(plan);
  return [launch.file, ...launch.args];
}

/** For anyone but root, unsquashfs lets the umask change the image's modes. */
function startUnmasked(command: readonly string[], work: Work): ReturnType<typeof startProgram> {
  const launch = mortal(command, work);
  const umask = process.umask(0);
  try {
    return startProgram(launch, work);
  } finally {
    process.umask(umask);
  }
}

/** Into `root`, which must be empty if it exists. */
export async function unpack(file: string, root: string, work: Work, { paths = [], offset }: Part = {}): Promise<void> {
  if (offset === undefined) checkSquashfs(file);
  const limits = ["-processors", String(work.settings.maxProcessors), "-data-queue", "32", "-frag-queue", "32"];
  const run = (prefix: readonly string[]): ReturnType<typeof startProgram>["ended"] => {
    const place = [...(offset ? ["-offset", String(offset)] : []), ...(existsSync(root) ? ["-force"] : []), "-d", root];
    const command = ["unsquashfs", "-no-progress", "-no-xattrs", ...limits, ...place, file, ...paths];
    return startUnmasked([...prefix, ...command], work).ended;
  };
  const first = await run([]);
  const { code, stderr, complaint } = LINK_INTO_CLOSED_FOLDER.test(first.stderr) ? await run(PAST_OWN_MODES) : first;
  const problems = stderr.split("\n").flatMap((line) => (HARMLESS.test(line.trim()) ? [] : line.trim()));
  if (code === 0 || (code === 2 && problems.length === 0)) return;
  const full = problems.find((line) => IS_FULL.test(line));
  if (full)
    throw new QrmiError(
      "storage_failed",
      `cannot unpack ${file}: ${full}. Make room in ${root.replace(/\/(\.qrmi-[^/]*\.draft.*|[^/]*)$/, "")}.`,
    );
  // Its first line may be bare numbers.
  const problem = problems.find((line) => /[a-z]/i.test(line)) ?? complaint;
  const advice = DAMAGE.test(stderr) ? " The file is damaged: copy or import it again." : "";
  throw new QrmiError("invalid_input", `cannot unpack ${file}: ${problem}.${advice}`);
}
