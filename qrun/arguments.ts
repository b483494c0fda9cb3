/** Parsers for the command line. */
import { InvalidArgumentError } from "commander";
import { isKey, KEY_RULE } from "../src/core/key.js";
import { SCHEDULERS } from "../src/core/lease.js";

export function wholeNumber(min: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number.isSafeInteger(+text) && +text >= min) return +text;
    throw new InvalidArgumentError(`It must be a whole number of ${min} or more.`);
  };
}

export type Parser = (text: string) => number;

export function between(least: number, most: number, kind = "number", form = /^(\d+\.?\d*|\.\d+)$/): Parser {
  return (text) => {
    const value = Number.parseFloat(text);
    if (form.test(text) && value >= least && value <= most) return value;
    throw new InvalidArgumentError(`It must be a ${kind} from ${least} to ${most}.`);
  };
}

export const wholeBetween = (least: number, most: number): Parser => between(least, most, "whole number", /^\d+$/);

export function nonNegative(text: string): number {
  if (text.trim() !== "" && Number.isFinite(+text) && +text >= 0) return +text;
  throw new InvalidArgumentError("It must be a number of 0 or more.");
}

export function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError(`It must be JSON, such as '[0.1, 0.2]' or '{"a": 0.1}'.`);
  }
}

export function observables(text: string, earlier: unknown[] = []): unknown[] {
  return [...earlier, /^\s*[{[]/.test(text) ? json(text) : text];
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function names(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").map(name)];
}

export function name(text: string): string {
  if (text.trim() !== "") return text.trim();
  throw new InvalidArgumentError("A name cannot be empty.");
}

/** For a path, whose spaces count. */
export function nonEmpty(text: string): string {
  if (text !== "") return text;
  throw new InvalidArgumentError("It cannot be empty.");
}

export function slurmTime(text: string): string {
  if (/^(\d+-)?\d+(:\d+){0,2}$|^(unlimited|infinite)$/i.test(text)) return text;
  throw new InvalidArgumentError("It must be a time as Slurm writes it, such as 24:00:00 or 2-00:00:00.");
}

export function slurmSize(text: string): string {
  if (/^\d+[KMGT]?B?$/i.test(text)) return text;
  throw new InvalidArgumentError("It must be a whole number with a unit, such as 8G.");
}

export function key(text: string): string {
  if (isKey(text)) return text;
  throw new InvalidArgumentError(`It must be ${KEY_RULE}.`);
}

const OUTSIDE_JOB = new RegExp(`^(${SCHEDULERS.join("|")}):\\S{1,128}$`);

export function jobId(text: string): string {
  if (/^[1-9]\d{0,9}$/.test(text) || OUTSIDE_JOB.test(text)) return text;
  throw new InvalidArgumentError("It must be a job's own id. For a task of an array, `squeue -o %A` shows that.");
}

export function jobOrArrayTask(text: string): string {
  if (/^[1-9]\d{0,9}(_\d{1,10})?$/.test(text) || OUTSIDE_JOB.test(text)) return text;
  throw new InvalidArgumentError("It must be a job's id, such as 12 or 12_3, or pbs:12, lsf:12 or flux:f2AbC.");
}

export function choices<Word extends string>(words: readonly Word[]): (text: string) => Word[] {
  return (text) =>
    text.split(",").map((given) => {
      const word = words.find((each) => each === given.trim().replace(/^qpu$/, "resource"));
      if (word) return word;
      throw new InvalidArgumentError(`It takes one or more of ${words.join(", ")}, with commas between.`);
    });
}

/** A day, or a day and a time, which is local unless it names its zone. Gives ISO 8601. */
export function time(text: string): string {
  const [, day, clock = "00:00"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?))?$/.exec(text) ?? [];
  const moment = new Date(`${day}T${clock}`);
  // Left to itself, Date takes 30 February for a day in March.
  if (!Number.isNaN(+moment) && new Date(`${day}T00:00Z`).toISOString().startsWith(`${day}`))
    return moment.toISOString();
  throw new InvalidArgumentError("It must be a day such as 2026-01-31, or a time such as 2026-01-31T14:05.");
}

/** `qrun --environment EDF COMMAND…` is short for the option of `sample`, of `estimate`, or else of `container start`. */
export function withEnvironmentMoved(args: readonly string[]): readonly string[] {
  if (!/^--environment(=|$)/.test(args[0] ?? "")) return args;
  const length = args[0] === "--environment" ? 2 : 1;
  const [option, [first = "", ...rest]] = [args.slice(0, length), args.slice(length)];
  return first === "sample" || first === "estimate" ? [first, ...option, ...rest] : ["container", "start", ...args];
}
