/** enroot's credentials file, in the form of a netrc. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { isInCurlyQuotes, pastedAdvice } from "../../core/pasted.js";
import { decodeWithDoubts, doubtIn, hasDoubts, positionOf } from "../../core/text.js";
import { runProgram } from "../../host/command.js";
import { readInput } from "../../host/files.js";
import { DOCKER_HUB, DOCKER_HUB_NAMES, type RegistryReference } from "../image/reference.js";
import type { Work } from "../image/work.js";

/** A word: in quotes, or with any `$(command)` taken whole. Or a comment. */
const WORD = /#[^\n]*|"(?:[^"\\\n]|\\.)*"(?!\S)|\$\((?:.*?\)(?=\s+(?:login|machine|account|#)\s)|.*\))\S*|\S+/g;
const COMMAND_TIMEOUT_MS = 120_000;

export interface NetrcEntry {
  /** Absent for `default`, which is not used: it would send a password to any registry that an image names. */
  machine?: string;
  login?: string;
  password?: string;
}

export interface Login {
  readonly user: string;
  readonly password: string;
  /** For a refusal to say what was tried. */
  readonly origin: string;
}

export const readNetrc = (file: string): NetrcEntry[] =>
  parseNetrc(decodeWithDoubts(readInput(file), file, { isSecret: true }), file);

export function parseNetrc(text: string, file: string): NetrcEntry[] {
  const entries: NetrcEntry[] = [];
  const words = new RegExp(WORD);
  for (let match = words.exec(text); match; match = words.exec(text)) {
    const key = match[0].toLowerCase();
    if (key.startsWith("#")) continue;
    if (key === "machine" || key === "default") entries.push({});
    if (key === "default") continue;
    // A value may begin with "#".
    const hash = /^[ \t]+(#\S*)/.exec(text.slice(words.lastIndex));
    if (hash) words.lastIndex += hash[0].length;
    const value = hash?.[1] ?? words.exec(text)?.[0];
    const entry = entries.at(-1);
    // A key that lacks its value would take the first word of the next entry.
    const isNextEntry = value?.toLowerCase() === "machine" && text.slice(match.index, words.lastIndex).includes("\n");
    if (!entry || value === undefined || isNextEntry || !["machine", "login", "password", "account"].includes(key)) {
      // The word itself may be part of a password.
      const line = positionOf(text, match.index).line;
      const form = 'Write: machine HOST login USER password SECRET, with "quotes" around a value that has spaces.';
      if (hasDoubts(key)) throw doubtIn(text, file, match[0]);
      const pasted = pastedAdvice(text.split("\n")[line - 1]?.replace(/\s/g, "") ?? "");
      throw new QrmiError("invalid_config", `${file}:${line}: this line cannot be read.${pasted} ${form}`);
    }
    if (hasDoubts(value)) throw doubtIn(text, file, value);
    if (isInCurlyQuotes(value)) {
      const { line } = positionOf(text, words.lastIndex);
      throw new QrmiError("invalid_config", `${file}:${line}: this value is in curly quotes. Put it in plain ones.`);
    }
    const bare = /^".*"$/.test(value) ? value.slice(1, -1).replace(/\\(["\\])/g, "$1") : value;
    if (key === "machine") entry.machine = bare.toLowerCase().replace(/^https?:\/\/|\/.*$/g, "");
    else if (key === "login" || key === "password") entry[key] = bare;
  }
  return entries;
}

const linesOf = (entries: readonly NetrcEntry[], host: string): NetrcEntry[] =>
  [host, host.replace(/:\d+$/, "")].flatMap((name) => entries.filter(({ machine }) => machine === name));

const registryLines = (entries: readonly NetrcEntry[], registry: string): NetrcEntry[] =>
  (registry === DOCKER_HUB ? [...DOCKER_HUB_NAMES, "auth.docker.io"] : [registry]).flatMap((host) =>
    linesOf(entries, host),
  );

/**
 * The registry's own line comes first. A token service's line serves only for a user that the URI or that line names:
 * otherwise any registry could get a token for another by naming its service.
 */
export function chooseEntry(
  entries: readonly NetrcEntry[],
  host: string,
  user?: string,
  realmHost?: string,
): NetrcEntry {
  const own = registryLines(entries, host);
  const login = user ?? own.find((entry) => entry.login)?.login;
  if (login === undefined) return {};
  const lines = [...own, ...(realmHost ? linesOf(entries, realmHost) : [])];
  return lines.find((entry) => entry.login === login && entry.password !== undefined) ?? { login };
}

export const credentialsFile = ({ settings }: Work): string => join(settings.configPath, ".credentials");

/** Undefined for an anonymous pull. */
export async function findLogin(
  reference: RegistryReference,
  realmHost: string | undefined,
  work: Work,
): Promise<Login | undefined> {
  const file = credentialsFile(work);
  const entries = existsSync(file) ? readNetrc(file) : [];
  const { login: user, password } = chooseEntry(entries, reference.host, reference.user, realmHost);
  if (user === undefined) {
    if (registryLines(entries, reference.host).every((entry) => entry.password === undefined)) return undefined;
    throw new QrmiError(
      "invalid_config",
      `${file} has a password for this registry, but no login. Add "login USER" to that line.`,
    );
  }
  if (password !== undefined) {
    const quotes = /^'.*'$/.test(password) ? " (single quotes there are a part of it)" : "";
    const origin = `the user ${user} with the password from ${file}${quotes}`;
    return { user, origin, password: password.startsWith("$") ? await expand(password, origin, work) : password };
  }
  if (!work.askPassword) {
    throw new QrmiError(
      "authentication_failed",
      `${file} has no password for ${user}. ${howToAdd(reference.host, user)}`,
    );
  }
  const typed = await work.askPassword(`Password for ${user} at ${reference.host}: `);
  return { user, password: typed, origin: `the user ${user} with the typed password, as ${file} has none` };
}

export function howToAdd(host: string, user = "USER"): string {
  return `Add the line: machine ${host.replace(/:\d+$/, "")} login ${user} password SECRET`;
}

async function expand(expression: string, origin: string, { settings }: Work): Promise<string> {
  // The script goes in by a pipe, as anyone can read a process's arguments. What the shell says may quote it.
  const options = { env: settings.env, input: `printf %s "${expression}"\n`, timeoutMs: COMMAND_TIMEOUT_MS };
  const password = await runProgram("/bin/sh", [], options).catch(() => "");
  if (password) return password;
  const why =
    'it begins with "$", so the shell expands it, and that gave nothing. Set its variable, or try its command.';
  throw new QrmiError("authentication_failed", `cannot use ${origin}: ${why}`);
}
