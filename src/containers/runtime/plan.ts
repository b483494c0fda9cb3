/**
 * A plan is a list of words, each ended by a zero byte: "qrmi-plan", the version, and then for each step its name,
 * mode, failure, advice, number of arguments and arguments. native/launcher has a comment on each step.
 */

import { readFileSync } from "node:fs";
import { QrmiError } from "../../core/errors.js";
import { oneLine } from "../../core/harmless.js";

/** Raised whenever a step changes its meaning. A launcher refuses any other. */
export const PLAN_VERSION = 1;

export interface Step {
  readonly name: string;
  readonly args: readonly (string | number)[];
  /** The launcher prints this, the system's reason and then `advice`. If it is empty, nothing is printed. */
  readonly failure: string;
  readonly advice?: string | undefined;
  /** A step "must" succeed, or "may" fail. "else" must succeed, but runs only if the step before it failed. */
  readonly mode?: "must" | "may" | "else" | undefined;
}

export function step(name: string, args: Step["args"], failure: string, advice?: string): Step {
  return { name, args, failure, advice };
}

export const quietly = (each: Step): Step => ({ ...each, mode: "may", failure: "" });

export const otherwise = (each: Step): Step => ({ ...each, mode: "else" });

/** Until the next such step, paths are taken as if `root` were the root. */
export const within = (root: string): Step => step("within", [root], `cannot use ${root}`);

export const folder = (path: string, mode = 0o755): Step => step("folder", [path, mode], `cannot make ${path}`);

/** Takes the place of a file or link that is there. */
export const file = (path: string, text: string): Step => step("file", [path, 0o644, text], `cannot write ${path}`);

export const link = (path: string, to: string): Step => step("link", [path, to], `cannot make the link ${path}`);

export function planWords(steps: readonly Step[]): string[] {
  const words = steps.flatMap(({ name, mode = "must", failure, advice = "", args }) =>
    [name, mode, oneLine(failure), oneLine(advice), args.length, ...args].map(String),
  );
  const bad = words.find((word) => word.includes("\0"));
  if (bad !== undefined)
    throw new QrmiError(
      "invalid_input",
      `"${bad.split("\0")[0]}" is followed by a zero byte, which Linux cannot pass.`,
    );
  return ["qrmi-plan", String(PLAN_VERSION), ...words];
}

export function encodePlan(steps: readonly Step[]): Buffer {
  const words = planWords(steps);
  const text = `${words.join("\0")}\0`;
  if (!text.includes("\uFFFD")) return Buffer.from(text);
  const exact = originalBytes();
  return Buffer.concat(words.flatMap((word) => [exact.get(word) ?? Buffer.from(word), Buffer.of(0)]));
}

/** Node decodes arguments and variables as UTF-8, which spoils a file name in another encoding. */
function originalBytes(): Map<string, Buffer> {
  const words = ["cmdline", "environ"].flatMap((name) => readFileSync(`/proc/self/${name}`, "latin1").split("\0"));
  return new Map(words.map((word) => Buffer.from(word, "latin1")).map((bytes) => [bytes.toString(), bytes]));
}
