/** What the config of both of IBM's types has. */
import { z } from "zod";
import { address, choice, wholeNumber } from "../../config/values.js";
import { isObject } from "../../core/json.js";
import { VENDOR_SETTINGS } from "../vendor/settings.js";

/** The newest version that IBM's Sampler and Estimator read. */
export const QPY_VERSION = 17;

export const IAM_URL = "https://iam.cloud.ibm.com";

/** It goes into a header as it is. */
export function isCrn(text: string): boolean {
  return /^crn:[\x21-\x7e]+$/.test(text);
}

export const crn = z.string().refine(isCrn, "must be an instance's CRN, which begins with crn:v1:");

export const IBM_SETTINGS = VENDOR_SETTINGS.extend({
  iam_url: address.optional(),
  max_task_seconds: wholeNumber(1, 2 ** 32 - 1).optional(),
  log_level: choice("debug", "info", "warning", "error", "critical").optional(),
});

/** The key alone, or the apikey.json that IBM Cloud offers for download. */
export function parseApiKey(text: string): string {
  let key: unknown = text;
  try {
    const json: unknown = text.startsWith("{") ? JSON.parse(text) : undefined;
    if (isObject(json)) {
      const [only, other] = new Set(Object.keys(json).flatMap((name) => (/^apikey$/i.test(name) ? [json[name]] : [])));
      key = other === undefined ? only : undefined;
    }
  } catch {
    key = undefined;
  }
  if (typeof key === "string" && /^[\x21-\x7e]+$/.test(key) && !/^["'].*["']$/.test(key)) return key;
  throw new Error("must hold the API key alone, with no quotes or spaces, or be IBM's apikey.json");
}

/** Upstream's variables, each under every prefix. */
export function prefixed(
  prefixes: readonly string[],
  keys: Readonly<Record<string, string | null>>,
): Record<string, string | null> {
  return Object.fromEntries(
    prefixes.flatMap((prefix) => Object.entries(keys).map(([suffix, key]) => [prefix + suffix, key])),
  );
}
