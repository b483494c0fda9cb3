/** What holds for every page: its links lead somewhere, its commands exist, and a test runs each of its examples. */
import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Command } from "commander";
import { expect, test } from "vitest";
import { createProgram } from "../../qrun/program.js";
import { NOT_RUN } from "./not-run.js";
import { blocksOf, example, PAGES, pathOf, proseOf, textOf } from "./pages.js";
import { sourcesIn } from "./sources.js";

const PRODUCT = sourcesIn("src", "qrun", "bindings", "spank", "native");
const all = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, found]) => found);

test("every link leads to a file and a heading, and so does each page that the code names", () => {
  const anchorsOf = (page: string) =>
    all(proseOf(page), /^#+ (.*)/gm).map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const isBroken = (page: string, link: string) => {
    const [file, anchor] = link.split("#");
    if (!existsSync(join(dirname(pathOf(page)), file))) return true;
    return anchor !== undefined && !anchorsOf(basename(file || page)).includes(anchor);
  };
  const links = PAGES.flatMap((page) => all(proseOf(page), /\]\((?!https:)([^)]+)\)/g).map((link) => [page, link]));
  links.push(...all(PRODUCT, /\b(docs\/[\w-]+\.md(#[\w-]+)?)/g).map((link) => ["README.md", link]));
  expect(links.length).toBeGreaterThan(PAGES.length);
  expect(links.filter(([page, link]) => isBroken(page, link))).toEqual([]);
});

test("the README lists every page", () => {
  expect(PAGES.filter((page) => page !== "README.md" && !textOf("README.md").includes(`(docs/${page})`))).toEqual([]);
});

test("a test runs each code block, but for those that not-run.ts excuses", () => {
  const calls = sourcesIn("test").matchAll(/\bexample\(\s*"([\w-]+\.md)",\s*("(?:[^"\\]|\\.)*"|'[^']*')/g);
  const taken = [...calls].map(([, page, quoted]) =>
    example(page, quoted.startsWith('"') ? JSON.parse(quoted) : quoted.slice(1, -1)),
  );
  const excused = NOT_RUN.map(([page, snippet]) => example(page, snippet));
  expect(excused.filter((text) => taken.includes(text))).toEqual([]);
  const left = PAGES.flatMap((page) => blocksOf(page).map(({ text }) => [page, text]));
  expect(left.filter(([, text]) => !taken.includes(text) && !excused.includes(text))).toEqual([]);
});

/** The first word of a command line that `qrun` would not know. */
function unknownIn(command: Command, [word, ...rest]: string[]): string | undefined {
  if (word === undefined || word === "--") return undefined;
  if (/^--?[a-z]/.test(word)) {
    const flag = word.split("=")[0];
    const option = command.options.find(({ long, short }) => flag === long || flag === short);
    if (!option) return flag === "--help" ? undefined : word;
    // It runs any program.
    if (!command.parent && flag === "--environment") return undefined;
    return unknownIn(command, option.required && flag === word ? rest.slice(1) : rest);
  }
  const inner = command.commands.find((each) => [each.name(), ...each.aliases()].includes(word));
  if (inner) return unknownIn(inner, rest);
  const usual = command.commands.find((each) => each.name() === command._defaultCommandName);
  if (usual) return unknownIn(usual, [word, ...rest]);
  if (command.registeredArguments.length === 0 && /^[a-z][a-z-]*$/.test(word)) return word;
  // What follows a container's name is its own command line.
  return command._passThroughOptions ? undefined : unknownIn(command, rest);
}

test("every qrun command and flag that the manual shows exists, in its text too", () => {
  const program = createProgram();
  const check = (line: string) => unknownIn(program, line.match(/(?:"[^"]*"?|'[^']*'|,(?=\S)|[^\s[\],])+/g) ?? []);
  expect(["admin stats", "tasks --limit 3 --qpus a", "hold -- a --b"].map(check)).toEqual([
    "stats",
    "--qpus",
    undefined,
  ]);
  const lines = PAGES.flatMap((page) =>
    [...all(proseOf(page), /`([^`]+)`/g), ...blocksOf(page).map(({ text }) => text)]
      .flatMap((code) => all(code, /(?:^|[\s'(])qrun ((?=[a-z-])(?:(?! [#>&|]|[;)]|\\\|).)+)/gm))
      .map((line) => [page, line, check(line)]),
  );
  expect(lines.length).toBeGreaterThan(PAGES.length);
  expect(lines.filter(([, , unknown]) => unknown)).toEqual([]);
});
