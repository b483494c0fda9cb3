/** The one reader of files that people save. docs/files.md has its rules, and qrmi/_text.py is its twin. */
import { DOUBT, fromCodePage, guessed } from "./code-page.js";
import { QrmiError } from "./errors.js";
import { fromWide, otherKind } from "./file-forms.js";

/** In each of these the first group is prose, which nothing reads. Any other match only keeps a "#" from counting. */
export const PROSE = {
  /** Lines that begin with "#". */
  lines: /^[ \t]*(#.*)/gm,
  /** Also a "#" that begins a word, outside quotes. */
  words: /\\.|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|'[^'\n]*'|(?<!\S)(#.*)/g,
  toml: /"""[\s\S]*?(?:(?<!\\)"""|$)|'''[\s\S]*?(?:'''|$)|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|'[^'\n]*'?|(#.*)/g,
  qasm: /"[^"\n]*"|(\/\/[^\n]*|\/\*[\s\S]*?(?:\*\/|$))/g,
  /** For a file of which only some ASCII is sought. */
  all: /([\s\S]+)/g,
} as const;

const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
// biome-ignore lint/suspicious/noControlCharactersInRegex: Ctrl-Z
const STRAY_MARKS = /(?<![^\n])[\uFEFF\x1a]+|\x1a(?=\n?$)/g;

/** Lines end in "\n". It throws where a guess at the encoding could change anything but `prose`. */
export function decodeText(bytes: Uint8Array, file: string, prose: RegExp = PROSE.lines): string {
  return withoutDoubts(decodeWithDoubts(bytes, file), file, prose);
}

/**
 * For a caller that learns only by parsing what matters. Each byte of an unknown code page is left as a `DOUBT`, and
 * in a secret no letter is taken as plain.
 */
export function decodeWithDoubts(bytes: Uint8Array, file: string, { isSecret = false } = {}): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const utf8 = asUtf8(buffer);
  const isText = utf8 !== undefined && !buffer.includes(0);
  const kind = otherKind(buffer, isText);
  if (kind) throw new QrmiError("invalid_input", `${file} is ${kind}`);
  const wide = isText ? undefined : fromWide(buffer);
  const text = tidied(wide?.text ?? utf8 ?? fromCodePage(buffer, isSecret));
  const damage = isText ? -1 : text.search(wide ? /[\0\p{Cs}]/u : /\0/);
  if (damage < 0) return text;
  throw new QrmiError(
    "invalid_input",
    `${file}:${positionOf(text, damage).line}: this is not ${wide?.name ?? "UTF-8"} text. ` +
      "The file is binary, damaged, or joined from two encodings. Save it as UTF-8.",
  );
}

/** Throws for the first `DOUBT` outside `prose`. */
export function withoutDoubts(text: string, file: string, prose: RegExp): string {
  if (!hasDoubts(text)) return text;
  const settled = guessedIn(text, prose);
  if (hasDoubts(settled)) throw doubtIn(settled, file);
  return settled;
}

export const hasDoubts = (text: string): boolean => DOUBT.test(text);

export const guessedIn = (text: string, prose: RegExp): string =>
  text.replace(prose, (whole, part?: string) => (part === undefined ? whole : guessed(whole)));

/** Names the line of the first doubt in `text`, or the last that has its part `value`. It quotes neither. */
export function doubtIn(text: string, file: string, value?: string): QrmiError {
  const at = value !== undefined && text.includes(value) ? text.lastIndexOf(value) : text.search(DOUBT);
  return new QrmiError(
    "invalid_input",
    `${file}:${positionOf(text, at).line}: this is not UTF-8 text. It may be Windows-1252, but a wrong guess here ` +
      "would change a name, a path or a key. Save the file as UTF-8.",
  );
}

function asUtf8(bytes: Uint8Array): string | undefined {
  try {
    return UTF8.decode(bytes);
  } catch {
    return undefined;
  }
}

/** `cat` leaves each file's mark at the start of a line, DOS ends a file in Ctrl-Z, and a second conversion doubles CR. */
function tidied(text: string): string {
  const lines = text.includes("\r") ? text.replace(/\r\r?\n|\r/g, "\n") : text;
  return lines.includes("\uFEFF") || lines.includes("\x1a") ? lines.replace(STRAY_MARKS, "") : lines;
}

export function positionOf(text: string, offset: number): { line: number; column: number } {
  let [line, start] = [1, 0];
  for (let end = text.indexOf("\n"); end >= 0 && end < offset; end = text.indexOf("\n", start))
    [line, start] = [line + 1, end + 1];
  return { line, column: Math.max(offset, 0) - start + 1 };
}

/** As one word for a POSIX shell. */
export const quote = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;
