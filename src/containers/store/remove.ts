import { realpathSync } from "node:fs";
import { QrmiError } from "../../core/errors.js";
import type { Settings } from "../settings.js";
import { runningContainers } from "../start/running.js";
import { openStore } from "./store.js";

/**
 * Without `confirm` nothing is asked or checked. With it, a container that runs on this machine is an error, and one
 * that does not is kept unless `confirm` agrees. An unknown name is an error, but as with rm the others go first.
 */
export async function removeContainers(
  names: readonly string[],
  settings: Settings,
  confirm?: (root: string) => Promise<boolean>,
): Promise<void> {
  const store = await openStore({ settings });
  const knownFirst = [...new Set(names)].sort((a, b) => Number(!store.rootOf(a)) - Number(!store.rootOf(b)));
  for (const name of knownFirst) {
    const root = store.require(name);
    const running = confirm && runningContainers().find((each) => [root, realpathSync(root)].includes(each.root));
    if (running) {
      throw new QrmiError(
        "conflict",
        `the container "${name}" is running as process ${running.pid}. Stop it, or use --force.`,
      );
    }
    if (!confirm || (await confirm(root))) await store.remove(name);
  }
}
