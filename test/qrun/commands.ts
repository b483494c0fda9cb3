import type { Command } from "commander";
import { shownBelow } from "../../scripts/cli-reference.js";

/** A command and all below it that the help shows. */
export const tree = (command: Command): Command[] => [command, ...shownBelow(command).flatMap(tree)];
