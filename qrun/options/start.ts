import type { Command } from "commander";
import * as parse from "../arguments.js";
import { START_FLAGS } from "../start-flags.js";

export function addStartFlags(command: Command, without: readonly string[] = []): void {
  for (const { name, letter, value, repeats, help } of START_FLAGS.filter(({ name }) => !without.includes(name))) {
    const flags = `${letter ? `-${letter}, ` : ""}--${name}${value ? ` <${value}>` : ""}`;
    if (repeats) command.option(flags, `${help}; repeatable`, parse.repeated);
    else command.option(flags, help);
  }
}
