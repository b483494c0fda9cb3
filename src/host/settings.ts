import { homedir, hostname } from "node:os";
import { join, resolve } from "node:path";
import { QrmiError } from "../core/errors.js";

export type Environment = Readonly<Record<string, string | undefined>>;

export const DEFAULT_MUNGE_SOCKET = "/var/run/munge/munge.socket.2";

export function homeFolder(env: Environment): string {
  if (env.QRMI_HOME) return resolve(env.QRMI_HOME);
  return resolve(env.XDG_STATE_HOME || join(env.HOME || homedir(), ".local", "state"), "qrmi");
}

export function siteFolder(env: Environment): string {
  return env.QRMI_CONFIG_DIR || "/etc/qrmi";
}

/** A cluster's nodes share home folders, but not sockets or file locks, so each host has its own state. */
export function embeddedStateFolder(env: Environment): string {
  return join(homeFolder(env), hostname());
}

/** Reads a variable that holds seconds, and gives milliseconds. */
export function durationSetting(env: Environment, name: string, defaultSeconds: number): number {
  const seconds = env[name] ? Number(env[name]) : defaultSeconds;
  if (!(seconds >= 0))
    throw new QrmiError("invalid_config", `${name} must be a number of seconds, not "${env[name]}".`);
  return seconds * 1000;
}

export function flagSetting(env: Environment, name: string, byDefault: boolean): boolean {
  const text = env[name];
  if (!text) return byDefault;
  if (/^(yes|true|1|no|false|0)$/i.test(text)) return /^[yt1]/i.test(text);
  throw new QrmiError("invalid_config", `${name} must be yes or no, not "${text}".`);
}
