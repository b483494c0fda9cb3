/** The lines of a config file that define no resource: who the admins are, quotas, and settings such as limits. */
import { z } from "zod";
import { DEFAULT_LIMITS, LIMIT_NAMES } from "../core/limits.js";
import { PERIODS, type Quota } from "../core/quota.js";
import type { SiteRules } from "../core/resource.js";
import { likely, suggest } from "../core/wording.js";
import type { Entry } from "./entries.js";
import { KEEP_DAYS, limitValue } from "./limits.js";
import type { Report } from "./problem.js";
import { asAccounts, choice, list, wholeNumber } from "./values.js";

const ADMINS = z.object({ admin_users: list.default([]), admin_groups: list.default([]) });
const QUOTA = z.object({
  quota_seconds: wholeNumber(0, 1e9),
  user: list.optional(),
  account: list.transform(asAccounts).optional(),
  qpu: z.string().optional(),
  period: choice(...PERIODS).default("month"),
});
const SETTINGS = z.object({
  ...Object.fromEntries(LIMIT_NAMES.map((name) => [name, limitValue(name).optional()])),
  keep_days: KEEP_DAYS.optional(),
});
const SETTING_KEYS = Object.keys(SETTINGS.shape);
const MARKS = ["admin_users", "admin_groups", "quota_seconds", ...SETTING_KEYS];

export function isSiteLine(entry: Entry): boolean {
  return !entry.settings.has("name") && !entry.settings.has("type") && hasKeyLike(entry, MARKS);
}

function hasKeyLike({ settings }: Entry, keys: readonly string[]): boolean {
  return [...settings.keys()].some((key) => likely(key, keys));
}

/** `resources` are the names that the file defines. */
export function readSiteLines(entries: readonly Entry[], resources: readonly string[], report: Report): SiteRules {
  const admins = { users: [] as string[], groups: [] as string[] };
  const quotas = new Map<string, Quota>();
  const isOfSettings = (entry: Entry): boolean => hasKeyLike(entry, SETTING_KEYS);
  for (const entry of entries.filter((each) => !isOfSettings(each))) {
    const refuse = (message: string): void => report("error", entry.line, message);
    if (!hasKeyLike(entry, ["quota_seconds"])) {
      const line = parse(entry, ADMINS, "a line of admins", report);
      admins.users.push(...(line?.admin_users ?? []));
      admins.groups.push(...(line?.admin_groups ?? []));
      continue;
    }
    const line = parse(entry, QUOTA, "a quota", report);
    if (!line) continue;
    const { quota_seconds: seconds, user, account, qpu: resource = null, period } = line;
    if (!user === !account) refuse("a quota needs either user= or account=. For everyone, write user=*.");
    if (resource !== null && !resources.includes(resource)) {
      refuse(`this quota names the unknown QPU "${resource}".${suggest(resource, resources)}`);
    }
    for (const name of user ?? account ?? []) {
      const kind = user ? "user" : "account";
      const key = JSON.stringify([kind, name, resource, period]);
      if (quotas.has(key)) refuse(`${kind}=${name} already has a quota for this QPU and period. Remove one.`);
      quotas.set(key, { kind, name, resource, seconds, period });
    }
  }
  return { admins, quotas: [...quotas.values()], ...readSettings(entries.filter(isOfSettings), report) };
}

function readSettings(entries: readonly Entry[], report: Report): Pick<SiteRules, "limits" | "keepDays"> {
  const given: z.output<typeof SETTINGS> = {};
  const lines = new Map<string, number>();
  for (const entry of entries) {
    for (const [key, { line }] of entry.settings) {
      if (lines.has(key)) report("error", line, `${key} is already set in line ${lines.get(key)}. Remove one.`);
      else if (SETTING_KEYS.includes(key)) lines.set(key, line);
    }
    Object.assign(given, parse(entry, SETTINGS, "a line of site settings", report));
  }
  const { keep_days: keepDays = Infinity, ...limits } = given;
  return { limits: { ...DEFAULT_LIMITS, ...limits }, keepDays };
}

function parse<S extends z.ZodObject>(entry: Entry, schema: S, what: string, report: Report): z.output<S> | undefined {
  const known = Object.keys(schema.shape);
  const unknown = [...entry.settings].filter(([key]) => !known.includes(key));
  for (const [key, { line }] of unknown)
    report("error", line, `unknown key "${key}" for ${what}.${suggest(key, known)}`);
  if (unknown.length > 0 || entry.isDamaged) return undefined;
  const parsed = schema.safeParse(Object.fromEntries([...entry.settings].map(([key, { value }]) => [key, value])));
  for (const { path, message } of parsed.error?.issues ?? []) {
    const key = String(path[0]);
    report("error", entry.settings.get(key)?.line ?? entry.line, `${key} ${message}.`);
  }
  return parsed.data;
}
