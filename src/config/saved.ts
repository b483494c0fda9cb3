import { settledJson } from "../core/json-text.js";
import { decodeWithDoubts, withoutDoubts } from "../core/text.js";

/** JSON that begins with a comment counts, so that it is refused as JSON. */
export function isUpstreams(text: string): boolean {
  return /^\s*([{[]|\/[/*])/.test(text);
}

/** The text of a config file of either form. */
export function decodeConfig(bytes: Uint8Array, file: string): string {
  const text = decodeWithDoubts(bytes, file);
  return isUpstreams(text) ? settledJson(text, file) : withoutDoubts(text, file, COMMENTS);
}

/** Single quotes and backslashes mean nothing in a value. */
const COMMENTS = /"[^"\n]*"|(?<![^\s\\])(#.*)/g;
