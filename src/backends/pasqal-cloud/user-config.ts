/** The file .pasqal/config, as qiskit-community/qrmi finds and reads it. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Texts, UpstreamVariables } from "../../config/type.js";
import { causeOf, QrmiError } from "../../core/errors.js";
import { isInCurlyQuotes } from "../../core/pasted.js";
import { readSecret } from "../vendor/secret.js";

export const USER_CONFIG = join(".pasqal", "config");

const KEYS = ["username", "password", "token", "project_id", "client_id", "client_secret", "auth_endpoint"];
const PAIRS = [
  ["username", "password"],
  ["client_id", "client_secret"],
] as const;

export function withScheme(address: string): string {
  return address.includes("://") ? address : `https://${address}`;
}

/** By our keys. Other lines are passed over, as other tools may keep theirs here. */
export function parseUserConfig(text: string): Texts {
  const found: Record<string, string> = {};
  for (const line of text.split("\n")) {
    const [, name = "", given = ""] = /^\s*(\w+)\s*=(.*)$/s.exec(line) ?? [];
    const [key, value] = [
      name.toLowerCase(),
      given
        .trim()
        .replace(/^(["'])(.*)\1$/, "$2")
        .trim(),
    ];
    if (!KEYS.includes(key) || value === "") continue;
    if (isInCurlyQuotes(value)) throw new Error(`has its ${key} in curly quotes`);
    if (key === "auth_endpoint") found.auth_url = withScheme(value);
    else found[key] = value;
  }
  return found;
}

/** A user's settings: their variables, and for what those leave out, their file. */
export function withUserConfig(name: string, given: Texts, variables: UpstreamVariables): Texts {
  const { config_root: prefixed, ...rest } = given;
  const bare = (variable: string): string | undefined => variables.setting(variable)?.trim() || undefined;
  const root = bare("PASQAL_CONFIG_ROOT") ?? prefixed;
  const file = [root && expand(root, variables), bare("HOME")]
    .flatMap((folder) => (folder ? join(folder, USER_CONFIG) : []))
    .find(existsSync);
  const settings: Record<string, string> = { ...(file && read(name, file)) };
  for (const key of ["username", "password"]) {
    const value = bare(`PASQAL_${key.toUpperCase()}`);
    if (value) settings[key] = value;
  }
  Object.assign(settings, rest);
  // Half of a pair is of no use, and upstream passes over it.
  for (const pair of PAIRS) if (!pair.every((key) => settings[key])) for (const key of pair) delete settings[key];
  return settings;
}

function read(name: string, file: string): Texts {
  try {
    return readSecret({ key: "config_root", inline: undefined, file, parse: parseUserConfig, mayBeEmpty: true }, "/");
  } catch (error) {
    throw new QrmiError("invalid_config", `${name}: ${causeOf(error)}`);
  }
}

/** The service has only some of its user's variables, and another working folder. To guess could pick another account. */
function expand(root: string, variables: UpstreamVariables): string {
  const refuse = (cause: string): never => {
    throw new QrmiError("invalid_config", `PASQAL_CONFIG_ROOT ${cause}. Give the folder's whole path.`);
  };
  const path = root
    .replace(/^~(?=\/|$)/, () => "$HOME")
    .replace(/\$(?:(\$)|\{(\w+)\}|(\w+))/g, (_, dollar, braced, plain) => {
      return dollar ?? variables.any(braced ?? plain) ?? refuse(`uses $${braced ?? plain}, which is not known here`);
    });
  return path.startsWith("/") ? path : refuse("is a relative path");
}
