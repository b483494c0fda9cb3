import { dirname, resolve } from "node:path";
import { z } from "zod";
import { QrmiError } from "../core/errors.js";
import type { ResourceDefinition } from "../core/resource.js";
import { suggest } from "../core/wording.js";
import { configError, type Entry, readEntries } from "./entries.js";

/** The keys that each type of resource takes, beside the common ones. */
export type SettingsByType = Readonly<Record<string, { readonly settings: z.ZodObject }>>;

const COMMON = z.object({
  // Names go into variable names and colon-separated lists, and later into Slurm licences.
  name: z.string().regex(/^\w[\w.-]{0,63}$/, "must be 1 to 64 letters, digits, _, . or -"),
  type: z.string(),
  lanes: wholeNumber(1, 1024).default(1),
  max_lock_seconds: wholeNumber(1, 7 * 24 * 3600).default(600),
});

export function wholeNumber(min: number, max: number): z.ZodType<number, string> {
  return z
    .string()
    .refine(
      (text) => /^\d+$/.test(text) && +text >= min && +text <= max,
      `must be a whole number from ${min} to ${max}`,
    )
    .transform(Number);
}

export function parseResources(text: string, file: string, types: SettingsByType): ResourceDefinition[] {
  const definitions: ResourceDefinition[] = [];
  for (const entry of readEntries(text, file)) {
    const definition = define(entry, file, types);
    const twin = definitions.find((other) => other.name === definition.name);
    if (twin) throw configError(file, entry.line, `"${twin.name}" is already defined at ${twin.origin}.`);
    definitions.push(definition);
  }
  if (definitions.length > 0) return definitions;
  throw new QrmiError("invalid_config", `${file} defines no resource. Add a line such as: name=sim type=simulator`);
}

function define(entry: Entry, file: string, types: SettingsByType): ResourceDefinition {
  const fail = (key: string, message: string): QrmiError =>
    configError(file, entry.settings.get(key)?.line ?? entry.line, message);

  const type = entry.settings.get("type")?.value.toLowerCase();
  if (type === undefined) {
    throw fail("type", "this resource has no type=. If the line continues the one above, end that one with \\.");
  }
  const schema = Object.hasOwn(types, type) ? types[type]?.settings : undefined;
  if (!schema) throw fail("type", `unknown type "${type}".${suggest(type, Object.keys(types))}`);

  const known = [...Object.keys(COMMON.shape), ...Object.keys(schema.shape)];
  for (const key of entry.settings.keys()) {
    if (!known.includes(key)) throw fail(key, `unknown key "${key}" for type ${type}.${suggest(key, known)}`);
  }

  const values = Object.fromEntries([...entry.settings].map(([key, { value }]) => [key, value]));
  const parse = <T>(part: z.ZodType<T>): T => {
    const parsed = part.safeParse(values);
    if (parsed.success) return parsed.data;
    const [issue] = parsed.error.issues;
    const key = String(issue?.path[0]);
    throw fail(key, key in values ? `${key} ${issue?.message}.` : `this resource has no ${key}=.`);
  };
  const common = parse(COMMON);
  return {
    name: common.name,
    type,
    lanes: common.lanes,
    maxLockSeconds: common.max_lock_seconds,
    settings: parse(schema),
    folder: dirname(resolve(file)),
    origin: `${file}:${entry.line}`,
  };
}
