/** What this machine's mksquashfs can do, and how it is called. */
import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { QrmiError } from "../../../core/errors.js";
import { IS_FULL, outputOf, type Program, type ProgramOptions, startProgram } from "../program.js";
import { withTempFolder } from "../temp-folder.js";
import type { Work } from "../work.js";

/** Best first. The default levels of zstd and gzip take many times as long, for a tenth less size. */
const COMPRESSORS: Record<string, string[]> = {
  zstd: ["-Xcompression-level", "3"],
  gzip: ["-Xcompression-level", "3"],
  lz4: [],
  lzo: [],
  xz: [],
};
/** Left alone, mksquashfs fills a quarter of the machine's memory with caches. This is the least that it takes. */
const MEMORY = "64M";

export interface Squasher {
  /** squashfs-tools 4.5 or newer. */
  readonly readsTar: boolean;
  readonly options: readonly string[];
}

export async function findSquasher(work: Work): Promise<Squasher> {
  const helpFor = async (flag: string): Promise<string> => {
    const { stdout, stderr } = await outputOf(["mksquashfs", flag], work);
    return stdout + stderr;
  };
  let help = await helpFor("-help");
  // From 4.7 on, -help gives only a summary.
  if (help.includes("-help-all")) help += await helpFor("-help-all");
  const offered = Object.keys(COMPRESSORS).filter((name) => new RegExp(`^\\s+${name}( \\(.*)?\\s*$`, "m").test(help));
  const { squashOptions, maxProcessors } = work.settings;
  const [best] = offered;
  const chosen = squashOptions ?? (best ? ["-comp", best, ...(COMPRESSORS[best] ?? [])] : []);
  const common = ["-noappend", "-no-recovery", "-no-progress", "-all-root", "-no-xattrs", "-exit-on-error"];
  const limits = ["-processors", String(maxProcessors), "-mem", MEMORY];
  const squasher = { readsTar: /^\s*-tar\s/m.test(help), options: [...common, ...limits, ...chosen] };
  if (squashOptions) await tryOut(squasher, offered, work);
  return squasher;
}

/** On an empty folder, so that a wrong option costs no download. */
function tryOut({ options }: Squasher, offered: readonly string[], work: Work): Promise<void> {
  return withTempFolder(work, async (folder) => {
    mkdirSync(`${folder}/empty`);
    const { code, complaint } = await outputOf(["mksquashfs", `${folder}/empty`, `${folder}/trial`, ...options], work);
    if (code === 0) return;
    const advice = `It offers ${offered.join(", ")}, and without that setting the best is chosen.`;
    throw new QrmiError(
      "invalid_config",
      `mksquashfs refuses ENROOT_SQUASH_OPTIONS: ${complaint.split("; ")[0]}. ${advice}`,
    );
  });
}

/** Times are given as options, and mksquashfs refuses to have them twice. */
export function startSquashing(command: readonly string[], work: Work, options: ProgramOptions = {}): Program {
  return startProgram(command, work, { ...options, env: { SOURCE_DATE_EPOCH: undefined } });
}

export async function squashed({ ended }: Program, file: string): Promise<void> {
  const { code, complaint } = await ended;
  if (code === 0) return;
  const where = IS_FULL.test(complaint) ? ` Make room in ${dirname(file)}, or write elsewhere.` : "";
  throw new QrmiError("storage_failed", `mksquashfs failed: ${complaint}.${where}`);
}

export function fixedTimes({ settings }: Work): string[] {
  const epoch = settings.env.SOURCE_DATE_EPOCH;
  if (!epoch) return [];
  if (/^\d+$/.test(epoch) && +epoch < 2 ** 32) return ["-mkfs-time", epoch, "-all-time", epoch];
  throw new QrmiError("invalid_config", `SOURCE_DATE_EPOCH must be a number of seconds since 1970, not "${epoch}".`);
}
