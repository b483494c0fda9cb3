/** The files that describe a run. Each has a version. */
import { existsSync } from "node:fs";
import type { z } from "zod";
import { QrmiError } from "../core/errors.js";
import { isObject, parseJson } from "../core/json.js";
import { readText } from "../host/files.js";

export const FORMAT_VERSION = 1;

export function parseStored<Schema extends z.ZodType>(text: string, path: string, schema: Schema): z.output<Schema> {
  const value = parseJson(text, path);
  if (isObject(value) && Number(value.format_version) > FORMAT_VERSION)
    throw new QrmiError("unsupported_version", `${path} was written by a newer QRMI. Upgrade this one.`);
  const parsed = schema.safeParse(value);
  if (parsed.success && isObject(value) && value.format_version === FORMAT_VERSION) return parsed.data;
  const [issue] = parsed.error?.issues ?? [];
  const cause = issue ? [issue.path.join("."), issue.message].filter(Boolean).join(": ") : "it has no format_version";
  throw new QrmiError("invalid_input", `${path} is damaged: ${cause}.`);
}

export function readStored<Schema extends z.ZodType>(path: string, schema: Schema): z.output<Schema> | undefined {
  return existsSync(path) ? parseStored(readText(path), path, schema) : undefined;
}

export const storedText = (value: object): string =>
  `${JSON.stringify({ format_version: FORMAT_VERSION, ...value }, null, 2)}\n`;
