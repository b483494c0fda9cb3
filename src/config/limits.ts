/** The values that a line of site settings takes. Each message follows the key's name. */
import { z } from "zod";
import { asSetting, CEILINGS, type LimitName, SIZE_UNITS } from "../core/limits.js";

export const KEEP_DAYS = orNone(
  (text) => (/^\d{1,6}(\.\d+)?$/.test(text) ? Number(text) : 0),
  "must be a number of days above 0, or none to keep tasks for ever",
);

/** Where QRMI has a ceiling, `none` stands for that. */
export function limitValue(name: LimitName): z.ZodType<number, string> {
  const ceiling = CEILINGS[name] ?? Infinity;
  const value = name.endsWith("_bytes")
    ? orNone(readSize, "must be a size such as 4096, 64M or 50G, or none")
    : orNone((text) => (/^\d{1,15}$/.test(text) ? Number(text) : 0), "must be a whole number above 0, or none");
  return value
    .transform((given) => (given === Infinity ? ceiling : given))
    .refine((given) => given <= ceiling, { error: () => `must be at most ${asSetting(name, ceiling)}` });
}

/** `read` gives 0 for what it does not take. */
function orNone(read: (text: string) => number, rule: string): z.ZodType<number, string> {
  return z
    .string()
    .transform((text) => (text.toLowerCase() === "none" ? Infinity : read(text)))
    .refine((value) => value > 0, rule);
}

/** As in Slurm, 1K, 1KB and 1KiB are all 1024 bytes. */
function readSize(text: string): number {
  const [, number, unit = ""] = /^(\d+(?:\.\d+)?)(?:([KMGTP])(?:I?B)?|B)?$/.exec(text.toUpperCase()) ?? [];
  const bytes = Math.floor(Number(number) * 1024 ** (SIZE_UNITS as readonly string[]).indexOf(unit));
  return Number.isSafeInteger(bytes) ? bytes : 0;
}
