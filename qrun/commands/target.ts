import { withClient } from "../client.js";
import { type JsonOption, print, printJson } from "../terminal/print.js";
import { renderTarget } from "../terminal/target.js";

export async function target(name: string | undefined, { json }: JsonOption): Promise<void> {
  const found = await withClient("target", (client) => client.target(name));
  if (json || !process.stdout.isTTY) printJson(found);
  else print(renderTarget(found));
}
