import { dirname, resolve } from "node:path";
import { z } from "zod";
import { QrmiError } from "../core/errors.js";
import { pastedAdvice } from "../core/pasted.js";
import type { ResourceDefinition, SiteRules } from "../core/resource.js";
import { likely, suggest } from "../core/wording.js";
import { type Entry, readEntries, type Setting } from "./entries.js";
import { describeProblem, type Problem, type Report } from "./problem.js";
import { isUpstreams } from "./saved.js";
import { isSiteLine, readSiteLines } from "./site.js";
import { findType, type Place, type TypeSyntax, type TypeTable, typeNames, UPSTREAM_TYPES } from "./type.js";
import { lacking, readUpstreamEntries } from "./upstream.js";
import { asAccounts, flag, list, wholeNumber } from "./values.js";

// Names go into variable names, colon-separated lists and Slurm licences.
const NAME = /^\w[\w.-]{0,63}$/;
const NAME_RULE = "must be 1 to 64 letters, digits, _, . or -";
const allowed = list.refine((names) => !names.includes("*"), "takes no *. To allow everyone, leave it out").default([]);

const COMMON = z.object({
  name: z.string().regex(NAME, NAME_RULE),
  type: z.string(),
  lanes: wholeNumber(1, 1024).default(1),
  max_lock_seconds: wholeNumber(1, 7 * 24 * 3600).default(600),
  allow_users: allowed,
  allow_groups: allowed,
  allow_accounts: allowed.transform(asAccounts),
  pool: list.refine((pools) => pools.every((each) => NAME.test(each)), NAME_RULE).default([]),
  outside_jobs: flag.default(false),
  on_demand_jobs: wholeNumber(0, 100_000).default(16),
});

export interface Config {
  readonly definitions: readonly ResourceDefinition[];
  readonly rules: SiteRules;
  /** In the order of their lines. */
  readonly problems: readonly Problem[];
}

/** Reads our own form or upstream's JSON, and finds every mistake rather than the first. */
export function readConfig(text: string, file: string, types: TypeTable): Config {
  const problems: Problem[] = [];
  const report: Report = (level, line, message, resource) => {
    if (problems.some((other) => other.line === line && other.message === message)) return;
    problems.push({ level, file, line, resource: resource ?? null, message });
  };
  const definitions: ResourceDefinition[] = [];
  const lines = new Map<string, number>();
  const entries = isUpstreams(text) ? readUpstreamEntries(text, types, report) : readEntries(text, report);
  for (const entry of entries.filter((each) => !isSiteLine(each))) {
    const name = entry.settings.get("name")?.value;
    if (name && lines.has(name)) {
      report("error", entry.line, `"${name}" is already defined at ${file}:${lines.get(name)}. Rename one.`, name);
    } else if (name) lines.set(name, entry.line);
    const definition = defineResource(entry, { name: name ?? "", file, folder: dirname(resolve(file)) }, types, report);
    if (definition) definitions.push(definition);
  }
  for (const { name, policy } of definitions) {
    const refuse = (message: string): void => report("error", lines.get(name) ?? null, message, name);
    const twin = policy.pools.find((pool) => lines.has(pool));
    if (twin) refuse(`the pool "${twin}" has the name of a resource. Rename one.`);
    if (lines.has(`${name}_ondemand`)) refuse(`"${name}_ondemand" is the name of ${name}'s Slurm licence. Rename one.`);
  }
  const rules = readSiteLines(entries.filter(isSiteLine), [...lines.keys()], report);
  if (definitions.length === 0 && !problems.some(({ level }) => level === "error")) {
    const lack = text.trim() === "" ? "it is empty" : "it defines no resource that this release has";
    report("error", null, `${lack}. Add a line such as: name=sim type=simulator`);
  }
  return { definitions, rules, problems: problems.sort((one, other) => (one.line ?? 1e9) - (other.line ?? 1e9)) };
}

/** Throws if there are any, with all of them. */
export function refuse(problems: readonly Problem[]): void {
  if (problems.length > 0) throw new QrmiError("invalid_config", problems.map(describeProblem).join("\n"));
}

export function defineResource(
  entry: Entry,
  place: Place,
  types: TypeTable,
  report: Report,
): ResourceDefinition | undefined {
  let { settings } = entry;
  let isSound = !entry.isDamaged;
  let { unusable = null } = entry;
  const say = (given: Problem["level"], key: string, message: string): undefined => {
    const spares = given === "error" && entry.standsAlone && !Object.hasOwn(COMMON.shape, key);
    const level = spares ? "unusable" : given;
    if (spares) unusable ??= message;
    report(level, settings.get(key)?.line ?? entry.line, message, place.name || undefined);
    isSound &&= level !== "error";
  };

  const given = settings.get("type")?.value;
  if (given === undefined) {
    if (entry.isDamaged) return undefined;
    const slip = [...settings.keys()].find((key) => key !== "name" && likely(key, ["type"]));
    const advice = slip
      ? `Is ${slip}= meant to be that?`
      : "If the line continues the one above, end that one with \\.";
    return say("error", "type", `this resource has no type=. ${advice}`);
  }
  const type = findType(given, types);
  if (!type) {
    if (UPSTREAM_TYPES.includes(given.toLowerCase())) return say("warning", "type", lacking(place.name, given, types));
    if (pastedAdvice(given)) return say("error", "type", `unknown type "${given}".${pastedAdvice(given)}`);
    const meant = likely(given, typeNames(types));
    return say(
      "error",
      "type",
      `unknown type "${given}".${suggest(meant ?? given, meant ? [meant] : Object.keys(types))}`,
    );
  }
  const syntax = types[type] as TypeSyntax;
  const known = [...Object.keys(COMMON.shape), ...Object.keys(syntax.settings.shape)];
  const misspelt = new Set<string | undefined>();
  settings = new Map<string, Setting>();
  for (const [spelling, setting] of entry.settings) {
    const key = canonicalKey(spelling, syntax);
    const twin = settings.get(key);
    settings.set(key, { spelling, ...setting });
    if (twin) say("error", key, `${twin.spelling} and ${spelling} are the same setting. Remove one.`);
    if (known.includes(key)) continue;
    const meant = likely(key, [...known, ...Object.keys(syntax.keyAliases ?? {})]);
    misspelt.add(meant && canonicalKey(meant, syntax));
    // A key that ends in "=" and has lost its own name looks like a key with an empty value.
    const shown = /^[a-z][a-z\d_.-]{0,31}$/.test(key) ? ` "${key}"` : "";
    say("error", key, `unknown key${shown} for type ${type}.${suggest(meant ?? key, meant ? [meant] : known)}`);
  }

  const values = Object.fromEntries([...settings].map(([key, { value }]) => [key, value]));
  const parse = <T>(schema: z.ZodType<T>): T | undefined => {
    const parsed = schema.safeParse(values);
    for (const { path, message } of parsed.error?.issues ?? []) {
      const key = String(path[0]);
      if (key in values)
        say("error", key, `${settings.get(key)?.spelling} ${message}.${pastedAdvice(values[key] ?? "")}`);
      else if (!misspelt.has(key) && !entry.isDamaged) {
        say("error", key, `this resource has no ${entry.spell?.(key) ?? `${key}=`}. Add it.`);
      }
    }
    return parsed.data;
  };
  const common = parse(COMMON);
  const own = unusable ? {} : parse(syntax.settings);
  if (!common || !isSound) return undefined;

  for (const { level, key, message } of (own && !unusable && syntax.review?.(own, place)) || []) {
    say(
      level,
      key,
      message.replace(/\b([a-z\d_]+)=/g, (text, named) => entry.spell?.(named) ?? text),
    );
  }
  return {
    name: common.name,
    type,
    lanes: common.lanes,
    maxLockSeconds: common.max_lock_seconds,
    policy: {
      access: { users: common.allow_users, groups: common.allow_groups, accounts: common.allow_accounts },
      pools: common.pool,
      outsideJobs: common.outside_jobs,
      onDemandJobs: common.on_demand_jobs,
    },
    settings: own ?? {},
    unusable,
    ...(entry.isLeftToUsers && { isLeftToUsers: true }),
    folder: place.folder,
    origin: `${place.file}:${entry.line}`,
  };
}

function canonicalKey(key: string, { keyAliases = {} }: TypeSyntax): string {
  return Object.hasOwn(keyAliases, key) ? (keyAliases[key] as string) : key;
}
