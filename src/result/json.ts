/** Writes JSON with Maps as objects. A plain object would put "10" before "00", as it orders keys that look like indices. */
import { harmlessJson } from "../core/harmless.js";
import { Tally } from "./tally.js";

const PIECE_BYTES = 1 << 20;
const OUTCOMES_AT_ONCE = 8192;

/** Text as it is, and values as JSON, one after another, in pieces of about a megabyte. */
export function* inPieces(items: Iterable<string | { readonly json: unknown }>): Generator<Buffer> {
  let [held, length] = [[] as Buffer[], 0];
  for (const item of items) {
    for (const token of typeof item === "string" ? [item] : tokensOf(item.json)) {
      held.push(typeof token === "string" ? Buffer.from(token) : token);
      length += token.length;
      if (length < PIECE_BYTES) continue;
      yield Buffer.concat(held);
      [held, length] = [[], 0];
    }
  }
  yield Buffer.concat(held);
}

function* tokensOf(value: unknown): Generator<string | Buffer> {
  if (typeof value === "string") return yield harmlessJson(JSON.stringify(value));
  if (typeof value !== "object" || value === null) return yield String(JSON.stringify(value));
  const isList = Array.isArray(value);
  yield isList ? "[" : "{";
  if (value instanceof Tally) {
    for (let start = 0; start < value.size; start += OUTCOMES_AT_ONCE)
      yield value.members(start, start + OUTCOMES_AT_ONCE);
  } else {
    let comma = "";
    for (const [key, inner] of isList ? value.entries() : value instanceof Map ? value : Object.entries(value)) {
      yield isList ? comma : `${comma}${harmlessJson(JSON.stringify(key))}: `;
      yield* tokensOf(inner);
      comma = ", ";
    }
  }
  yield isList ? "]" : "}";
}
