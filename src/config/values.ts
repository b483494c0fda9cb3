/** The kinds of value that a config key takes. Each message follows the key's name, and never quotes the value. */
import { z } from "zod";

export function wholeNumber(min: number, max: number): z.ZodType<number, string> {
  return z
    .string()
    .refine(
      (text) => /^\d+$/.test(text) && +text >= min && +text <= max,
      `must be a whole number from ${min} to ${max}`,
    )
    .transform(Number);
}

export function choice<const Word extends string>(...words: readonly Word[]): z.ZodType<Word, string> {
  return z
    .string()
    .transform((text) => text.toLowerCase() as Word)
    .refine((word) => words.includes(word), `must be ${words.slice(0, -1).join(", ")} or ${words.at(-1)}`);
}

export const flag = choice("yes", "no", "true", "false").transform((word) => word === "yes" || word === "true");

export const path = z.string().min(1, "must name a file");

export const word = z.string().regex(/^[\x21-\x7e]+$/, "must be one word of printable ASCII");

/** An http(s) address with no final slash, or undefined. What follows the path could redirect a request's meaning. */
export function toAddress(text: string): string | undefined {
  const url = /^https?:\/\/[^\s?#\\]+$/i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  return url && !url.username && !url.password ? url.href.replace(/\/+$/, "") : undefined;
}

export const address = z
  .string()
  .refine(toAddress, "must be an address such as https://host:port/path, with no password or query")
  .transform((text) => toAddress(text) as string);

/** Never empty, as an empty list of those allowed would let everyone in. */
export const list = z
  .string()
  .transform((text) => text.split(",").map((each) => each.trim().normalize()))
  .refine((words) => words.every((each) => each !== ""), "must be one or more names, with commas between");

/** Slurm keeps accounts in lower case, however they are typed. */
export function asAccounts(names: readonly string[]): string[] {
  return names.map((name) => name.toLowerCase());
}
