import { createRequire } from "node:module";
import { QrmiError } from "./errors.js";
import { pastedAdvice } from "./pasted.js";
import { positionOf } from "./text.js";

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** Parses JSON that a person wrote. A mistake is reported with its line and column. */
export function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // V8's own message would quote the text, which may hold a secret.
    throw new QrmiError("invalid_input", `${file}${locateMistake(text) ?? ": broken JSON: it is nested too deeply."}`);
  }
}

/** V8 gives no position for most mistakes. This parser does, and is loaded only when there is one to find. */
function locateMistake(text: string): string | undefined {
  const jsonc: typeof import("jsonc-parser") = createRequire(import.meta.url)("jsonc-parser");
  let found: string | undefined;
  const onError = (code: number, offset: number): void => {
    if (found) return;
    const { line, column } = positionOf(text, offset);
    const words = jsonc.printParseErrorCode(code).replace(/\B[A-Z]/g, " $&");
    const cause = offset >= text.trimEnd().length ? "the file ends too early" : words.toLowerCase();
    found = `:${line}:${column}: broken JSON: ${cause}.${adviceAt(text, offset)}`;
  };
  try {
    jsonc.visit(text, { onError }, { disallowComments: true });
  } catch {
    // Nested too deeply for this parser.
  }
  return found;
}

/** For what other languages allow, and what documents put in. */
function adviceAt(text: string, offset: number): string {
  const next = text.slice(offset, offset + 9);
  if (/^[\]}]/.test(next) && text.slice(0, offset).trimEnd().endsWith(",")) return " Remove the comma before it.";
  if (/^(\/[/*]|#)/.test(next)) return " JSON has no comments.";
  if (/^-?(NaN|Infinity)/.test(next)) return " JSON has no NaN or Infinity.";
  if (/^(true|false|null|none)\b/i.test(next) && /^[A-Z]/.test(next)) return " Write true, false or null.";
  if (next.startsWith("'")) return " JSON takes only double quotes.";
  return pastedAdvice(/^[^\n"]{0,3}/.exec(next)?.[0] ?? "");
}
