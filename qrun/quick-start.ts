/** `qrun container start`, without commander. The build makes one file of this and all that it imports. */
import "../src/host/descriptors.js";
import { start } from "./commands/container-start.js";
import { readPlainStart } from "./start-flags.js";

/** Returns only if these arguments are for commander to read. */
export async function quickStart(args: readonly string[]): Promise<void> {
  const plain = readPlainStart(args);
  if (plain) await start(plain.operands, plain.options);
}
