import { readSettings } from "../../src/containers/settings.js";
import { removeContainers } from "../../src/containers/store/remove.js";
import { QrmiError } from "../../src/core/errors.js";
import { questioner } from "../terminal/ask.js";

export async function remove(names: readonly string[], { force }: { readonly force?: boolean }): Promise<void> {
  const settings = readSettings();
  if (force || settings.forceOverride) return removeContainers(names, settings);
  const user = questioner();
  const confirm = async (root: string): Promise<boolean> => {
    const answer = await user.ask(`Delete ${root}?`);
    if (answer === undefined) throw new QrmiError("invalid_input", `${root} is kept, as no answer came. Use --force.`);
    return answer;
  };
  await removeContainers(names, settings, confirm).finally(user.close);
}
