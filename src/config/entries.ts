import { LIMIT_NAMES } from "../core/limits.js";
import { isInCurlyQuotes, pastedAdvice } from "../core/pasted.js";
import type { Report } from "./problem.js";

export interface Setting {
  readonly value: string;
  readonly line: number;
  /** The key as the file spells it, if that is another word. */
  readonly spelling?: string;
}

/** One resource as a config file gives it. Keys are in lower case. */
export interface Entry {
  readonly line: number;
  readonly settings: Map<string, Setting>;
  /** A part of it could not be read, so what seems to be missing may not be. */
  isDamaged?: boolean;
  /** Why it can be listed but not used. */
  readonly unusable?: string;
  readonly isLeftToUsers?: boolean;
  /** A mistake in its type's keys makes it unusable, and leaves the rest of the file in force. */
  readonly standsAlone?: boolean;
  /** How this kind of file would spell a key that is missing. */
  readonly spell?: (key: string) => string;
}

const SETTING = /\s*([^\s=#"\\]+)=(?:"([^"]*)"|([^\s"\\]*(?:\\(?!\s*(?:#|$))[^\s"\\]*)*))(?=\s|\\|$)/y;
const LINE_END = /\s*(?:(\\)\s*)?(#.*)?$/sy;
/** A blank line after a "\" ends the entry only if another begins. */
const BEGINNING = new RegExp(`(^|\\s)(name|admin_\\w+|quota_seconds|keep_days|${LIMIT_NAMES.join("|")})=`, "i");

/** Splits a file in the manner of gres.conf: `key=value` words, `\` to continue a line, `#` for a comment. */
export function readEntries(text: string, report: Report): Entry[] {
  const entries: Entry[] = [];
  let open: Entry | undefined;
  let isAfterBlank = false;

  text.split("\n").forEach((source, index) => {
    const line = index + 1;
    if (source.trimStart().startsWith("#")) return;
    if (isAfterBlank && BEGINNING.test(source)) open = undefined;
    isAfterBlank = source.trim() === "";
    if (isAfterBlank) return;
    const entry: Entry = open ?? { line, settings: new Map() };
    let offset = 0;
    for (let word = matchAt(SETTING, source, offset); word; word = matchAt(SETTING, source, offset)) {
      const key = (word[1] ?? "").toLowerCase();
      if (entry.settings.has(key)) report("error", line, `"${key}" is given twice for one resource.`);
      entry.settings.set(key, { value: word[2] ?? word[3] ?? "", line });
      offset += word[0].length;
      if (!isInCurlyQuotes(word[3] ?? "")) continue;
      report(
        "error",
        line,
        `the value that ends at column ${offset} is in curly quotes. Replace them with plain ones.`,
      );
      entry.isDamaged = true;
    }
    const end = matchAt(LINE_END, source, offset);
    // The stray word is not quoted back, since it may be a secret that lost its key.
    if (!end) {
      const column = offset + source.slice(offset).search(/\S/) + 1;
      const advice =
        pastedAdvice(source.replace(/\s#.*|\s/gs, "")) ||
        ' Put no space around "=", and quotes around a value that has one.';
      report("error", line, `expected key=value at column ${column}.${advice}`);
      entry.isDamaged = true;
    }
    if (entry.settings.size > 0 && entries.at(-1) !== entry) entries.push(entry);
    open = (end ? end[1] : /\\\s*$/.test(source)) ? entry : undefined;
  });
  return entries;
}

function matchAt(pattern: RegExp, text: string, offset: number): RegExpExecArray | null {
  pattern.lastIndex = offset;
  return pattern.exec(text);
}
