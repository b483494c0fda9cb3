/** What is offered at the end of a command line, in the form that the shells' scripts read. */
import type { Command } from "commander";
import { oneLine } from "../../src/core/harmless.js";
import type { Environment } from "../../src/host/settings.js";
import { kindOf } from "./kinds.js";
import { type Candidate, lookUp } from "./live.js";
import { placeOf, wordsOf } from "./place.js";
import type { Shell } from "./scripts.js";

/** `replaced` is the end of the line that bash is going to replace: it also ends a word at "=" and ":". */
export async function offer(program: Command, shell: Shell, line: string, replaced: string, env: Environment) {
  const { words, quote } = wordsOf(line);
  const word = words.pop() as string;
  const { command, commands, options, slot, taken, given, ...place } = placeOf(program, words.slice(1), word);
  const kind = slot ? kindOf(command, slot, taken, given) : {};
  const lead = (kind.isList && /^.*,/s.exec(word)?.[0]) || place.lead;
  const embedded = given.some(({ long }) => long === "--embedded");

  const all: Candidate[] = [
    ...commands.map((each): Candidate => [each.name(), each.description()]),
    ...options.map(({ long, short, description }): Candidate => [long ?? short ?? "", description]),
    ...(kind.words ?? []).map((each): Candidate => [each]),
    ...(kind.live ? await lookUp(kind.live, { env, embedded }) : []),
  ];
  // A name with a line break or an escape in it cannot be typed for the user.
  const fitting = all.filter(([each]) => each.startsWith(word.slice(lead.length)) && oneLine(each) === each);
  const head = [kind.paths ?? "words", oneLine(lead)];
  if (shell !== "bash") return [...head, ...fitting.map((each) => each.map((part) => oneLine(part ?? "")).join("\t"))];

  const kept = wordsOf(line.slice(0, line.length - replaced.length)).words.at(-1) ?? "";
  return [...head, ...fitting.flatMap(([each]) => forBash((lead + each).slice(kept.length), quote))];
}

/** bash puts a candidate on the line as it is. */
function forBash(text: string, quote: string): string[] {
  if (!quote) return [text.replace(/[^\w@%+=:,./\u0080-\uffff-]/g, "\\$&")];
  return /['"\\$`!]/.test(text) ? [] : [text];
}
