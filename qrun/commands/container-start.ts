import { readSettings, type Settings } from "../../src/containers/settings.js";
import { settingsWithConf } from "../../src/containers/start/conf-script.js";
import { parseMountOption } from "../../src/containers/start/fstab.js";
import type { StartRequest } from "../../src/containers/start/request.js";
import { findRoot } from "../../src/containers/start/root.js";
import { startContainer } from "../../src/containers/start/start.js";
import { parseEnvOptions } from "../../src/containers/start/variables.js";
import { QrmiError } from "../../src/core/errors.js";
import type { StartOptions } from "../start-flags.js";

/** `NAME -- COMMAND` is as natural as `NAME COMMAND`. */
export const withoutDashes = (command: string[]): string[] => (command[0] === "--" ? command.slice(1) : command);

export function settingsFor({ conf }: StartOptions): Settings {
  return conf === undefined ? readSettings() : settingsWithConf(conf);
}

export function requestOf(options: StartOptions, { env }: Settings): Omit<StartRequest, "root" | "command"> {
  return {
    env: parseEnvOptions(options.env, env),
    mounts: options.mount?.map((text) => parseMountOption(text, env)),
    namespaces: (["pid", "net", "ipc", "uts"] as const).filter((name) => options[name]),
    workdir: options.workdir,
    writable: options.rw,
    remapRoot: options.root,
    conf: options.conf,
    rc: options.rc,
  };
}

export async function start([name, ...command]: string[], options: StartOptions): Promise<never> {
  const settings = settingsFor(options);
  if (!name)
    throw new QrmiError("invalid_input", "name a container or a squashfs file. `qrun container list` shows yours.");
  const root = findRoot(name, settings);
  return startContainer({ ...requestOf(options, settings), root, command: withoutDashes(command) }, settings);
}

export async function batch(conf: string, command: string[]): Promise<never> {
  const name = settingsWithConf(conf, { ...process.env, ENROOT_ROOTFS: undefined }).env.ENROOT_ROOTFS;
  if (!name)
    throw new QrmiError("invalid_input", `${conf} names no container. Add a line such as #ENROOT_ROOTFS=NAME.`);
  return start([name, ...command], { conf });
}
