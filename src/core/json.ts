import { createRequire } from "node:module";
import { causeOf, QrmiError } from "./errors.js";
import { positionOf } from "./text.js";

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Parses JSON that a person wrote. A mistake is reported with its line and column. */
export function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new QrmiError("invalid_input", `${file}${locateMistake(text) ?? `: broken JSON: ${causeOf(error)}`}`);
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
    found = `:${line}:${column}: broken JSON: ${cause}.`;
  };
  try {
    jsonc.visit(text, { onError }, { disallowComments: true });
  } catch {
    // Nested too deeply for this parser: the caller falls back on V8's message.
  }
  return found;
}
