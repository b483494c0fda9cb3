import { readSettings } from "../../src/containers/settings.js";
import { print } from "../terminal/print.js";

export function info(): void {
  for (const [name, value] of Object.entries(readSettings().variables)) print(`${name}=${value}`);
}
