/** The faults of a disk, in a user's words. */
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";

/** libuv has no name for EDQUOT. */
const isOverQuota = (error: unknown): boolean => (error as NodeJS.ErrnoException | undefined)?.errno === -122;

/** Whether a disk or a quota is full, as a system call or a program says it. */
export const isOutOfSpace = (error: unknown): boolean =>
  isOverQuota(error) ||
  (error instanceof Error && /no space left|quota exceeded|out of space|space quota/i.test(error.message));

/** Explains a system call's error. Any other is given back as it is. */
export function failedTo(what: string, error: unknown, advice = ""): unknown {
  if (!/^E[A-Z]+$|^Unknown system error|^UNKNOWN$/.test(codeOf(error) ?? "")) return error;
  const cause = isOverQuota(error) ? "disk quota exceeded" : causeOf(error);
  return new QrmiError("storage_failed", `cannot ${what}: ${cause}.${advice && ` ${advice}`}`, { cause: error });
}
