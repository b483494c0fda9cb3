/** What the flags of a start ask for. */
import { readSettings, type Settings } from "../src/containers/settings.js";
import { settingsWithConf } from "../src/containers/start/conf-script.js";
import { parseMountOption } from "../src/containers/start/fstab.js";
import type { StartRequest } from "../src/containers/start/request.js";
import { parseEnvOptions } from "../src/containers/start/variables.js";
import type { Environment } from "../src/host/settings.js";
import type { StartOptions } from "./start-flags.js";

export function settingsFor({ conf }: StartOptions, env: Environment = process.env): Settings {
  return conf === undefined ? readSettings(env) : settingsWithConf(conf, env);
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
