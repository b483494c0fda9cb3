import { QrmiError } from "../../src/core/errors.js";
import { ask } from "../client.js";
import { type JsonOption, notice, print, printJson } from "../terminal/print.js";

const TITLES = {
  added: "Added",
  changed: "Changed",
  removed: "Removed",
  leaving: "Taking no new leases, and removed when the last has ended",
} as const;

export async function reload({ json }: JsonOption): Promise<void> {
  const result = await ask("admin.reload", {}).catch((error: unknown) => {
    if (!(error instanceof QrmiError) || error.code !== "invalid_config") throw error;
    throw new QrmiError(error.code, `${error.message}\nNothing has been changed.`);
  });
  if (json) return printJson(result);
  for (const warning of result.warnings) notice(warning);
  const kinds = (Object.keys(TITLES) as (keyof typeof TITLES)[]).filter((kind) => result[kind].length > 0);
  print(`Reloaded ${result.file}${kinds.length === 0 && !result.rules_changed ? ": nothing has changed" : ""}.`);
  for (const kind of kinds) print(`${TITLES[kind]}: ${result[kind].join(", ")}`);
  if (result.rules_changed) print("The admins or the quotas have changed.");
}
