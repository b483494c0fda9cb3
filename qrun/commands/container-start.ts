import { existsSync } from "node:fs";
import type { Settings } from "../../src/containers/settings.js";
import { settingsWithConf } from "../../src/containers/start/conf-script.js";
import { findRoot } from "../../src/containers/start/root.js";
import { startContainer } from "../../src/containers/start/start.js";
import { openCatalogue } from "../../src/containers/store/catalogue.js";
import { parseVenv, venvAdditions } from "../../src/containers/venv/use.js";
import { QrmiError } from "../../src/core/errors.js";
import { withAccess } from "../../src/launch/request.js";
import type { StartOptions } from "../start-flags.js";
import { requestOf, settingsFor } from "../start-request.js";

/** `NAME -- COMMAND` is as natural as `NAME COMMAND`. */
export const withoutDashes = (command: string[]): string[] => (command[0] === "--" ? command.slice(1) : command);

export async function start(operands: string[], options: StartOptions): Promise<never> {
  const settings = settingsFor(options);
  const venvs = options.venv === undefined ? [] : [venvAdditions(parseVenv(options.venv, process.cwd()))];
  const [name, ...command] = operands;
  if (options.environment !== undefined || (venvs.length > 0 && isCommand(operands, settings))) {
    const { startEnvironment } = await import("./container-start-environment.js");
    return startEnvironment(
      options.environment,
      { ...requestOf(options, settings), command: operands },
      venvs,
      settings,
    );
  }
  if (!name)
    throw new QrmiError("invalid_input", "name a container or a squashfs file. `qrun container list` shows yours.");
  const request = { ...requestOf(options, settings), root: findRoot(name, settings), command: withoutDashes(command) };
  return startContainer(withAccess(request, settings, ...venvs), settings);
}

/** `--venv` needs no container. So after `--`, or where the first operand names none, the operands are the command. */
function isCommand(operands: readonly string[], settings: Settings): boolean {
  const [first = "", second] = operands;
  if (process.argv.at(-1 - operands.length) === "--") return true;
  const isPathOfRoot = /\.(sqsh|squashfs)$/.test(first) || (first.includes("/") && existsSync(`${first}/.`));
  return second !== "--" && !isPathOfRoot && !openCatalogue(settings).rootOf(first);
}

export async function batch(conf: string, command: string[]): Promise<never> {
  const name = settingsWithConf(conf, { ...process.env, ENROOT_ROOTFS: undefined }).env.ENROOT_ROOTFS;
  if (!name)
    throw new QrmiError("invalid_input", `${conf} names no container. Add a line such as #ENROOT_ROOTFS=NAME.`);
  return start([name, ...command], { conf });
}
