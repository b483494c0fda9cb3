/** Mends JSON as text. To parse and write it would turn 1.0 into 1, and lose its lines. */
import { guessed } from "./code-page.js";
import { decodeWithDoubts, doubtIn, guessedIn, hasDoubts, PROSE } from "./text.js";

const STRING = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"?/.source;
const TOKEN = new RegExp(`(${STRING})(\\s*:)?|[{}]`, "g");
const STRING_OR_HARD_SPACE = new RegExp(`(${STRING})|\u00a0`, "g");

/** Keys whose values are for people to read. */
const DESCRIBING = /^(_?comments?|description|notes?|title|author|metadata|(job_)?tags)$/i;

/** `keys` lead to the string from the top, with nothing for a list's places. A key is not among its own. */
export type Change = (written: string, keys: readonly string[], isKey: boolean) => string;

/** `change` gets and gives each string as it is written, in its quotes. The text need not be valid. */
export function mapStrings(text: string, change: Change): string {
  const keys: string[] = [];
  const hasKey: boolean[] = [];
  return text.replace(TOKEN, (token, written?: string, colon?: string) => {
    if (token === "{") hasKey.push(false);
    if (token === "}" && hasKey.pop()) keys.pop();
    if (written === undefined) return token;
    if (colon === undefined) return change(written, keys, false);
    if (hasKey.pop()) keys.pop();
    const key = change(written, keys, true);
    hasKey.push(true);
    keys.push(key.slice(1, -1));
    return key + colon;
  });
}

/** Applies `change` to what a string holds. One that it leaves alone stays as it is written. */
export function within(written: string, change: (value: string) => string): string {
  let value: string;
  try {
    value = JSON.parse(written);
  } catch {
    return written;
  }
  const changed = change(value);
  // JSON.stringify would escape a doubt, and so hide it.
  return changed === value || hasDoubts(changed) ? written : JSON.stringify(changed);
}

/** From `decodeWithDoubts`. A description, or a comment in a circuit, may be in any code page. */
export function settledJson(text: string, file: string): string {
  const spaced = text.includes("\u00a0") ? text.replace(STRING_OR_HARD_SPACE, (_, kept?: string) => kept ?? " ") : text;
  if (!hasDoubts(spaced)) return spaced;
  const settled = mapStrings(spaced, (written, keys) => {
    if (!hasDoubts(written)) return written;
    if (keys.slice(0, 32).some((key) => DESCRIBING.test(key))) return guessed(written);
    return /OPENQASM/.test(written) ? within(written, (circuit) => guessedIn(circuit, PROSE.qasm)) : written;
  });
  if (hasDoubts(settled)) throw doubtIn(settled, file);
  return settled;
}

export const decodeJson = (bytes: Uint8Array, file: string): string => settledJson(decodeWithDoubts(bytes, file), file);
