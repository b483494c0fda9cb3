import { readSettings } from "../../src/containers/settings.js";
import { joinContainer, pinContainer } from "../../src/containers/start/join.js";
import { parseEnvOptions } from "../../src/containers/start/variables.js";
import { QrmiError } from "../../src/core/errors.js";
import type { StartOptions } from "../start-flags.js";
import { withoutDashes } from "./container-start.js";

export function exec(which: string, words: string[], options: Pick<StartOptions, "env" | "workdir">): never {
  const [settings, command, isPid] = [readSettings(), withoutDashes(words), /^\d+$/.test(which)];
  if (command.length === 0) throw new QrmiError("invalid_input", "name a command to run in the container.");
  const env = parseEnvOptions(options.env, settings.env);
  const pinned = pinContainer(which, settings) ?? (isPid ? pinContainer(+which, settings) : undefined);
  if (pinned) return joinContainer(pinned, { command, env, workdir: options.workdir });
  const what = isPid ? `no container is running as process ${which}` : `${which} is not running`;
  throw new QrmiError("invalid_input", `${what}. \`qrun container list --fancy\` shows those that are.`);
}
