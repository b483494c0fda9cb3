import { ensureEmbedded } from "../../src/client/embedded.js";
import { configuredEndpoint } from "../../src/client/locate.js";
import { print } from "../terminal/print.js";

export async function endpoint(): Promise<void> {
  print(configuredEndpoint(process.env) ?? (await ensureEmbedded(process.env)));
}
