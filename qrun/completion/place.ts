/** Where the end of a command line is, among commander's definitions. */
import { type Argument, type Command, Help, type Option } from "commander";
import { withEnvironmentMoved } from "../arguments.js";

/** commander has no getters for these two settings. */
type Known = Command & { readonly _defaultCommandName?: string | null; readonly _passThroughOptions?: boolean };

export interface Place {
  readonly command: Command;
  /** The subcommands that may be named here. */
  readonly commands: readonly Command[];
  readonly options: readonly Option[];
  /** What takes a value here. */
  readonly slot: Option | Argument | undefined;
  /** How many words it has had, if it takes many. */
  readonly taken: number;
  /** The beginning of the word that is no part of the value, such as `--qpu=`. */
  readonly lead: string;
  /** The flags so far. */
  readonly given: readonly Option[];
}

export const defaultOf = (command: Known): Command | undefined => named(command, command._defaultCommandName ?? "");

const named = ({ commands }: Command, word: string): Command | undefined =>
  commands.find((each) => each.name() === word || each.aliases().includes(word));
const flagOf = ({ options }: Command, word: string): Option | undefined =>
  options.find(({ short, long }) => word === short || word === long);

/** The words of a line as a shell splits it, and the quote that is still open. The last word may be empty. */
export function wordsOf(line: string): { words: string[]; quote: string } {
  let [words, isBetween, quote] = [[""], true, ""];
  for (let at = 0; at < line.length; at++) {
    let mark = line[at] as string;
    if (!quote && (/\s/.test(mark) || (mark === "\\" && line[at + 1] === "\n"))) {
      if (!isBetween) words.push("");
      isBetween = true;
      continue;
    }
    isBetween = false;
    if (mark === "\\" && quote !== "'") mark = line[++at] ?? "";
    else if (quote ? mark === quote : /['"]/.test(mark)) [quote, mark] = [quote ? "" : mark, ""];
    words[words.length - 1] += mark;
  }
  return { words, quote };
}

/** `before` are the whole words after "qrun", and `word` is the one that has been begun. */
export function placeOf(program: Command, before: readonly string[], word: string): Place {
  const help = new Help();
  let command: Known = program;
  let [operands, takesFlags, isHelp] = [0, true, false];
  let waiting: Option | undefined;
  const given: Option[] = [];
  const hasEnvironment = before.length > (before[0] === "--environment" ? 2 : 1);
  for (const each of hasEnvironment ? withEnvironmentMoved(before) : before) {
    const inner = operands === 0 && !waiting ? named(command, each) : undefined;
    if (waiting) waiting = undefined;
    else if (inner) command = inner;
    else if (each === "help" && command.commands.length > 0) isHelp = true;
    else {
      command = defaultOf(command) ?? command;
      if (takesFlags && each === "--") takesFlags = false;
      else if (takesFlags && /^-./.test(each)) {
        // In -rwe, the last letter may take a value.
        const flag = flagOf(command, each.startsWith("--") ? each.replace(/=.*/s, "") : `-${each.at(-1)}`);
        if (flag) given.push(flag);
        if (flag?.required && !each.includes("=")) waiting = flag;
      } else {
        operands += 1;
        if (command._passThroughOptions) takesFlags = false;
      }
    }
  }

  const inner = defaultOf(command) ?? command;
  const [lead = "", long = ""] = (takesFlags && !waiting && /^(--[^=]+)=/.exec(word)) || [];
  const nothing = { command: inner, commands: [], options: [], slot: undefined, taken: 0, lead, given };
  if (waiting || lead) return { ...nothing, slot: waiting ?? flagOf(inner, long) };
  if (takesFlags && word.startsWith("-")) return { ...nothing, options: help.visibleOptions(inner) };
  const commands = operands === 0 ? help.visibleCommands(command) : [];
  const all = inner.registeredArguments;
  const at = all.at(-1)?.variadic ? Math.min(operands, all.length - 1) : operands;
  return { ...nothing, commands, slot: isHelp ? undefined : all[at], taken: operands - at };
}
