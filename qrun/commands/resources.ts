import { withClient } from "../client.js";
import { type JsonOption, print, printJson } from "../terminal/print.js";
import { printResources } from "../terminal/resources.js";

export async function resources({ json }: JsonOption): Promise<void> {
  const list = await withClient("resources", (client) => client.resources({ refresh: true }));
  if (json) return printJson(list);
  if (list.length === 0) return print("None of this site's QPUs is open to you.");
  printResources(list);
}
