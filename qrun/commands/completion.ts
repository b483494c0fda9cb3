import type { Command } from "commander";
import { offer } from "../completion/offer.js";
import { SCRIPTS, type Shell } from "../completion/scripts.js";
import { print } from "../terminal/print.js";

export function script(shell: Shell): void {
  print(SCRIPTS[shell]);
}

export async function complete(program: Command, shell: Shell, line: string, replaced = ""): Promise<void> {
  const lines = await offer(program, shell, line, replaced, process.env);
  // The shell waits for our end, which a request that was given up may put off.
  process.stdout.write(`${lines.join("\n")}\n`, () => process.exit(0));
}
