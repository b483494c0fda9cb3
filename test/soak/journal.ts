/** What a run has done and seen. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Work } from "./work.js";

/** Only stops a run that hangs. */
const PATIENCE_MS = 150_000;

export class Journal {
  readonly problems: string[] = [];
  readonly played: { readonly name: string; readonly at: string }[] = [];
  /** By task, what the service has said that it has stored. */
  readonly accepted = new Map<string, Work>();
  readonly refused = new Set<string>();
  /** Each task's record as a client first saw it at its end. */
  readonly endings = new Map<string, object>();
  /** The times between which a client knew that it had a lock. */
  readonly locks: { readonly lease: string; readonly resources: readonly string[]; from: number; to: number }[] = [];
  /** The tasks that clients have seen end. */
  ended = 0;
  /** The errors that clients have met, by code. */
  readonly met = new Map<string, number>();

  play(name: string) {
    this.played.push({ name, at: new Date().toISOString() });
  }

  require(isSo: unknown, problem: string) {
    if (!isSo) this.problems.push(problem);
  }

  meet(code: string) {
    this.met.set(code, (this.met.get(code) ?? 0) + 1);
  }
}

/** Waits until `lacks` lists nothing, and throws its list if that never comes. */
export async function untilNone(what: string, lacks: () => string[] | Promise<string[]>) {
  for (const began = Date.now(); ; await sleep(Math.min(20 + (Date.now() - began) / 8, 1000))) {
    const left = await lacks();
    if (left.length === 0) return;
    if (Date.now() > began + PATIENCE_MS) throw new Error(`${what}: ${gist(left).join("; ")}`);
  }
}

export const until = (what: string, isSo: () => unknown) => untilNone("gave up waiting", () => (isSo() ? [] : [what]));

/** The first two of those that differ only in their ids and numbers. */
export function gist(lines: readonly string[]) {
  const seen = new Map<string, number>();
  return lines.filter((line) => {
    const kind = line.replace(/[\w-]*\d[\w-]*/g, "").slice(0, 60);
    return seen.set(kind, (seen.get(kind) ?? 0) + 1).get(kind) <= 2;
  });
}

export function tally(names: Iterable<string>) {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return counts;
}
