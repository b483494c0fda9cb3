/** What `qrun doctor` looks at, and how it reports. */
import type { Environment } from "../host/settings.js";

export const CHECK_NAMES = ["node", "home", "service", "munge", "slurm", "namespaces", "fuse", "python"] as const;
export type CheckName = (typeof CHECK_NAMES)[number];

export interface Finding {
  /** Which of its check's parts this is about. */
  readonly item: string;
  /** "unused": nothing here needs it. "skipped": another fault has to be mended before it can be tried. */
  readonly status: "ok" | "warning" | "failed" | "unused" | "skipped";
  readonly message: string;
  /** For a warning or a failure. */
  readonly mend: string | null;
}

/** `scratch` is a path at which it may make a folder, which is removed for it. */
export type Check = (env: Environment, scratch: string) => AsyncGenerator<Finding>;

const plain =
  (status: Finding["status"]) =>
  (item: string, message: string): Finding => ({ item, status, message, mend: null });
const faulty =
  (status: Finding["status"]) =>
  (item: string, message: string, mend: string): Finding => ({ item, status, message, mend });

export const [ok, unused, skipped] = [plain("ok"), plain("unused"), plain("skipped")];
export const [warning, failed] = [faulty("warning"), faulty("failed")];

/** Our errors give the cause in one sentence, and then the way out. `otherwise` is for one that gives none. */
export function causeAndMend(words: string, otherwise: string): [message: string, mend: string] {
  const [, cause = words, mend = otherwise] = /^(.+?\.)\s+(?=[A-Z`])(.+)$/s.exec(words) ?? [];
  return [cause, mend];
}
