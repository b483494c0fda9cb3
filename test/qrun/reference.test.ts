import { expect, test } from "vitest";
import { pathOf, placeName } from "../../qrun/completion/kinds.js";
import { createProgram } from "../../qrun/program.js";
import { cliReference } from "../../scripts/cli-reference.js";
import { textOf } from "../docs/pages.js";
import { tree } from "./commands.js";

const COMMANDS = tree(createProgram());

test("docs/cli.md is what `npx tsx scripts/cli-reference.ts` writes", () => {
  expect(textOf("cli.md")).toBe(cliReference());
});

test("every command, argument and flag has its help text, and is in the reference under its command", () => {
  const sections = cliReference().split(/^(?=\*\*`qrun )/m);
  for (const command of COMMANDS) {
    const name = ["qrun", ...pathOf(command)].join(" ");
    const slots = [...command.registeredArguments, ...command.options.filter(({ hidden }) => !hidden)];
    expect(command.description(), name).not.toBe("");
    expect(slots.filter(({ description }) => !description).map((slot) => placeName(command, slot))).toEqual([]);
    if (command.commands.length > 0) continue;
    const section = sections.find((each) => new RegExp(`^\\*\\*\`${name}[ \`]`).test(each))?.replaceAll("\\|", "|");
    for (const slot of slots) expect(section, name).toContain(slot.long ?? slot.name());
  }
});

test("the help has each command under a heading", () => {
  const program = createProgram();
  expect(program.helpInformation()).not.toMatch(/^Commands:/m);
  expect(program.helpInformation()).toMatch(/^Your tasks:\n {2}tasks /m);
});
