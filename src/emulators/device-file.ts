import type { z } from "zod";
import { causeOf, QrmiError } from "../core/errors.js";
import { parseJson } from "../core/json.js";
import { decodeJson } from "../core/json-text.js";
import { readInput } from "../host/files.js";
import { firstIssue } from "./http.js";

/** Reads the file of --configuration. `what` names the form that it must have. */
export function readDeviceFile<T>(path: string, what: string, schema: z.ZodType<T>): T {
  let value: unknown;
  try {
    value = parseJson(decodeJson(readInput(path), path), path);
  } catch (error) {
    throw new QrmiError("invalid_input", `${causeOf(error)} It must be ${what}, as JSON.`);
  }
  const parsed = schema.safeParse(value);
  if (!parsed.success) throw new QrmiError("invalid_input", `${path} is not ${what}: ${firstIssue(parsed.error)}`);
  return parsed.data;
}
