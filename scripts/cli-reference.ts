/** Writes docs/cli.md from commander's definitions: `npx tsx scripts/cli-reference.ts`. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Argument, type Command, Help, type Option } from "commander";
import { pathOf } from "../qrun/completion/kinds.js";
import { defaultOf } from "../qrun/completion/place.js";
import { JSON_HELP } from "../qrun/options/json.js";
import { createProgram } from "../qrun/program.js";
import { PACKAGE_ROOT } from "../src/host/package.js";

const COLUMNS = 125;
const LEAST_FOLDED = 3;

const HEAD = `# Command reference

Every command of \`qrun\`, as its \`--help\` has it. [qrun](qrun.md) explains payloads, output files and exit codes.
\`--json\` prints JSON, for scripts. \`npx tsx scripts/cli-reference.ts\` writes this page.`;

/** Without the `help` that commander adds. */
export const shownBelow = (command: Command): Command[] =>
  new Help().visibleCommands(command).filter((each) => command.commands.includes(each));

const sentence = (text: string): string => text.replace(/^[a-z]/, (first) => first.toUpperCase()).replace(/\.?$/, ".");
/** Outside code, Markdown would take these for markup. */
const prose = (text: string): string =>
  text.replace(/`[^`]*`|[*<[\]]/g, (found) => (found.length > 1 ? found : `\\${found}`));
const wrapped = (text: string): string =>
  (text.match(new RegExp(`\\S.{0,${COLUMNS - 1}}(?= |$)`, "g")) ?? []).join("\n");

function meaningOf(slot: Argument | Option): string {
  const notes = [
    "mandatory" in slot && slot.mandatory && "required",
    slot.argChoices && `one of ${slot.argChoices.map((each) => `\`${each}\``).join(", ")}`,
    slot.defaultValue !== undefined && `default: ${slot.defaultValueDescription ?? slot.defaultValue}`,
    "helpGroupHeading" in slot && slot.helpGroupHeading?.replace(/^For (.*):$/, "for $1"),
  ].filter(Boolean);
  return `${prose(slot.description)}${notes.length > 0 ? ` (${notes.join("; ")})` : ""}`.replace(") (", "; ");
}

function termOf(argument: Argument): string {
  const name = `${argument.name()}${argument.variadic ? "..." : ""}`;
  return argument.required ? `<${name}>` : `[${name}]`;
}

function table(rows: string[][]): string {
  const all = [["word", "meaning"], ...rows].map((row) => row.map((cell) => cell.replaceAll("|", "\\|")));
  const widths = [0, 1].map((column) => Math.max(...all.map((row) => row[column]?.length ?? 0)));
  all.splice(
    1,
    0,
    widths.map((width) => "-".repeat(width)),
  );
  return all.map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(" | ")} |`).join("\n");
}

/** The rows that each command so far has spelled out. */
type Told = Map<string, string[][]>;

/** Several rows that an earlier command has too become one, which names that command. */
function folded(name: string, rows: string[][], told: Told): string[][] {
  const overlaps = [...told].map(([other, its]) => ({
    other,
    same: rows.filter((row) => its.some((each) => String(each) === String(row))),
  }));
  const [{ other = "", same = [] } = {}] = overlaps.sort((one, another) => another.same.length - one.same.length);
  const own = same.length < LEAST_FOLDED ? rows : rows.filter((row) => !same.includes(row));
  told.set(name, own);
  const words = same.map(([term = ""]) => term.replace(/ <.*>/, "")).join(", ");
  return own === rows ? rows : [...own, ["also", `as for \`${other}\`: ${words}`]];
}

function blocksFor(command: Command, told: Told): string[] {
  const options = command.options.filter(({ hidden }) => !hidden);
  const own = options.filter(({ description }) => description !== JSON_HELP);
  const rows = [
    ...command.registeredArguments.map((each) => [`\`${termOf(each)}\``, meaningOf(each)]),
    ...own.map((each) => [`\`${each.flags}\``, meaningOf(each)]),
  ];
  const name = ["qrun", ...pathOf(command)].join(" ");
  const usage = [
    name,
    ...command.registeredArguments.map(termOf),
    ...(own.length < options.length ? ["[--json]"] : []),
  ];
  const remarks = [
    ...command.aliases().map((alias) => `\`${alias}\` is another name for it.`),
    ...(command.parent && defaultOf(command.parent) === command
      ? [`The word \`${command.name()}\` may be left out.`]
      : []),
  ];
  const text = [`**\`${usage.join(" ")}\`**`, prose(sentence(command.description())), ...remarks].join(" ");
  const isTop = pathOf(command).length === 1;
  const about = command.commands.length === 0 ? [text] : isTop ? [prose(sentence(command.description()))] : [];
  return [
    ...(isTop ? [`### ${name}`] : []),
    ...about.map(wrapped),
    ...(rows.length > 0 ? [table(folded(name, rows, told))] : []),
    ...(command.parent ? shownBelow(command).flatMap((each) => blocksFor(each, told)) : []),
  ];
}

export function cliReference(): string {
  const program = createProgram();
  const [commands, told] = [shownBelow(program), new Map()];
  const groups = [...new Set(commands.map((each) => each.helpGroup()))].flatMap((heading) => [
    `## ${heading.replace(/:$/, "")}`,
    ...commands.filter((each) => each.helpGroup() === heading).flatMap((each) => blocksFor(each, told)),
  ]);
  return `${[HEAD, ...blocksFor(program, told), ...groups].join("\n\n")}\n`;
}

if (process.argv[1] === import.meta.filename) writeFileSync(join(PACKAGE_ROOT, "docs", "cli.md"), cliReference());
