import { readSettings } from "../../src/containers/settings.js";
import { openStore } from "../../src/containers/store/store.js";
import { QrmiError } from "../../src/core/errors.js";
import { questioner } from "../terminal/ask.js";

export async function remove(names: readonly string[], { force }: { readonly force?: boolean }): Promise<void> {
  const settings = readSettings();
  const store = openStore(settings);
  const user = force || settings.forceOverride ? undefined : questioner();
  try {
    // As with rm, a wrong name does not keep the others from going.
    const unique = [...new Set(names)].sort((a, b) => Number(!store.rootOf(a)) - Number(!store.rootOf(b)));
    for (const name of unique) {
      const root = store.require(name);
      const answer = user ? await user.ask(`Delete ${root}?`) : true;
      if (answer === undefined)
        throw new QrmiError("invalid_input", `"${name}" is kept, as no answer came. Use --force.`);
      if (answer) await store.remove(name);
    }
  } finally {
    user?.close();
  }
}
