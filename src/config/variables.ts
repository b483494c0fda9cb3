/** A resource that a user defines as for qiskit-community/qrmi: by `<name>_QRMI_*` variables, or by a map of them. */

import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { QrmiError } from "../core/errors.js";
import { ownName } from "../core/own-name.js";
import type { ResourceDefinition } from "../core/resource.js";
import type { Report } from "./problem.js";
import { defineResource } from "./resources.js";
import { findType, type Texts, type TypeSyntax, type TypeTable, type UpstreamVariables } from "./type.js";

/** The vendor's own queue decides what runs, as it does for upstream. */
const LANES = "64";
/** Upstream's programs hand on what `acquire` gave them. Ours is a lease's token, and no session at the vendor. */
const OUR_TOKEN = /^qrmi-/;

export interface Wish {
  readonly name: string;
  readonly type: string;
  /** The caller's variables. With a `config`, only those that are no setting of the resource count. */
  readonly environment?: Texts | undefined;
  readonly config?: Texts | undefined;
}

/** All that such a resource is made from. It holds secrets. */
export interface Recipe {
  /** NAME~DEVICE~ALL, with digests of where it leads and of all its settings. So one name never leads to two accounts. */
  readonly name: string;
  readonly type: string;
  readonly settings: Texts;
}

export interface Reading {
  readonly recipe: Recipe;
  readonly definition: ResourceDefinition;
  /** Its state and target can be read, but a task would need this. */
  readonly lack: QrmiError | undefined;
}

/** Throws, naming a variable but never its value. */
export function readWish(wish: Wish, types: TypeTable): Reading {
  const type = findType(wish.type, types);
  const syntax = type === undefined ? undefined : types[type];
  if (type === undefined || !syntax?.upstreamVariables) {
    throw new QrmiError("unsupported_type", `${wish.name} cannot be used: this release has no type "${wish.type}".`);
  }
  const source = new Source(wish, syntax);
  const given = source.settings();
  const found = syntax.fromUpstream?.(wish.name, given, source) ?? given;
  const missing = syntax.upstreamNeeds?.find((key) => !found[key]);
  if (missing) throw source.lackOf(missing);
  const standIns = Object.entries(syntax.upstreamNeedsForTasks ?? {}).filter(([key]) => !found[key]);

  const settings = {
    backend: wish.name,
    ...proxyFor(found.url, wish.environment),
    ...authoritiesFor(found.url, wish.environment),
    ...Object.fromEntries(standIns),
    ...found,
  };
  // A program repeats its wish after a restart, by when its user may have put a fresh token into their file.
  const lasting = Object.entries(settings).filter(([key]) => key in given || !syntax.renewedInUserFile?.includes(key));
  const place = digestOf([type, settings.backend, found.url], 6);
  const name = ownName(plainName(wish.name), place, digestOf([type, lasting.sort()], 10));
  const recipe = { name, type, settings };
  const lack = standIns[0] && source.lackOf(standIns[0][0]);
  return { recipe, definition: definitionOf(recipe, types, (key) => source.spell(key)), lack };
}

export function definitionOf(
  { name, type, settings }: Recipe,
  types: TypeTable,
  spell = (key: string): string => key,
): ResourceDefinition {
  const faults: string[] = [];
  const report: Report = (level, _, message) => void (level !== "warning" && faults.push(message));
  const plain = name.replace(/~.*/, "");
  const texts = Object.entries({ ...settings, name: plain, type, lanes: LANES });
  const entry = {
    line: 0,
    spell,
    settings: new Map(texts.map(([key, value]) => [key, { value, line: 0, spelling: spell(key) }])),
  };
  const definition = defineResource(entry, { name: plain, file: "", folder: "/" }, types, report);
  if (!definition || faults.length > 0) throw new QrmiError("invalid_config", `${plain}: ${faults.join(" ")}`);
  return { ...definition, name, origin: `your settings for ${plain}`, isOwn: true };
}

function digestOf(value: unknown, digits: number): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, digits);
}

/** IQM's names can have a calibration set after a comma, which their variables do not repeat. */
function stem(name: string): string {
  return name.split(",")[0] as string;
}

function plainName(name: string): string {
  return (
    stem(name)
      .replace(/^\W|[^\w.-]/g, "_")
      .slice(0, 48) || "_"
  );
}

/** Like the proxy, this may differ from the embedded service's own. As for OpenSSL, a file that is missing is passed over. */
function authoritiesFor(url: string | undefined, { SSL_CERT_FILE: file }: Texts = {}): Texts {
  return file?.startsWith("/") && !url?.startsWith("http:") && existsSync(file) ? { ca_file: file } : {};
}

/** The embedded service has the variables of whichever program started it, which may be for another network. */
function proxyFor(url: string | undefined, environment: Texts = {}): Texts {
  const proxy = environment[url?.startsWith("http:") ? "http_proxy" : "https_proxy"];
  if (!proxy) return { proxy: "none" };
  const no_proxy = [environment.no_proxy, "localhost", "127.0.0.1", "[::1]"].filter(Boolean).join(",");
  return { proxy: proxy.includes("://") ? proxy : `http://${proxy}`, no_proxy };
}

/** A wish's variables, by the keys of its type. */
class Source implements UpstreamVariables {
  readonly #keys: [variable: string, key: string][];
  readonly #prefix: string;

  constructor(
    private readonly wish: Wish,
    { upstreamVariables = {}, upstreamPrefixes = {} }: TypeSyntax,
  ) {
    this.#prefix = wish.config ? "" : `${stem(wish.name)}_`;
    const all = Object.entries(upstreamVariables).filter((pair): pair is [string, string] => pair[1] !== null);
    // Only one family is read, or one account's key could go to another's address.
    const families = [...new Set([upstreamPrefixes[wish.type] ?? [], Object.values(upstreamPrefixes)].flat())];
    const isUsed = (family: string): boolean => all.some(([name]) => name.startsWith(family) && this.#read(name));
    const chosen = families.find(isUsed) ?? families[0];
    this.#keys = all.filter(([name]) => families.every((family) => family === chosen || !name.startsWith(family)));
  }

  settings(): Texts {
    const pairs = this.#keys.map(([variable, key]) => [key, this.#read(variable)]).filter(([, value]) => value);
    return Object.fromEntries(pairs.reverse());
  }

  setting(name: string): string | undefined {
    return this.wish.config ? this.#inConfig(name) : this.wish.environment?.[name];
  }

  any(name: string): string | undefined {
    return this.#inConfig(name) ?? this.wish.environment?.[name];
  }

  spell(key: string): string {
    const names = this.#keys.filter(([, each]) => each === key).map(([variable]) => variable);
    const name = names.find((each) => this.#read(each)) ?? names[0];
    return name === undefined ? key : this.#prefix + name;
  }

  /** Programs match these texts, which are upstream's. */
  lackOf(key: string): QrmiError {
    return this.wish.config
      ? new QrmiError("missing_key", `missing required config key: '${this.spell(key)}'`)
      : new QrmiError("missing_variable", `${this.spell(key)} environment variable is not set`);
  }

  #inConfig(name: string): string | undefined {
    return this.wish.config?.[name] ?? this.wish.config?.[name.toLowerCase()];
  }

  #read(name: string): string | undefined {
    const value = (this.wish.config ? this.#inConfig(name) : this.wish.environment?.[this.#prefix + name])?.trim();
    return name === "QRMI_JOB_ACQUISITION_TOKEN" && OUR_TOKEN.test(value ?? "") ? undefined : value;
  }
}
