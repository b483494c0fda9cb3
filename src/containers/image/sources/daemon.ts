import { QrmiError } from "../../../core/errors.js";
import { redact } from "../../../http/redact.js";
import type { OpenFiles } from "../layers/bytes.js";
import { startProgram } from "../program.js";
import type { DaemonReference } from "../reference.js";
import type { Work } from "../work.js";
import { type ArchiveFiles, inTar, setAside } from "./archive-files.js";

/** `save` rather than `export`: it makes no container in the daemon, and its layers can be checked. */
export async function saveFromDaemon(
  { program, image }: DaemonReference,
  files: OpenFiles,
  work: Work,
): Promise<ArchiveFiles> {
  const { child, ended } = startProgram([program, "save", image], work, { stdio: ["ignore", "pipe", "pipe"] });
  try {
    const saved = child.stdout && (await setAside(child.stdout, files, work));
    const { code, complaint } = await ended;
    if (code !== 0 || !saved) throw new QrmiError("invalid_input", `\`${program} save\` failed: ${redact(complaint)}.`);
    return await inTar(saved, files, work);
  } finally {
    child.kill("SIGKILL");
    await ended;
  }
}
