import { QrmiError } from "./errors.js";

/** Reads a text file as people save them: UTF-8 or UTF-16, with or without a byte-order mark. Lines end in "\n". */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = detectEncoding(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch {
    // A legacy code page cannot be told from its bytes, and a wrong guess would change names and paths.
    const loose = new TextDecoder(encoding).decode(bytes);
    const { line } = positionOf(loose, loose.indexOf("\uFFFD"));
    throw new QrmiError(
      "invalid_input",
      `${file}:${line}: this is not ${encoding.toUpperCase()} text. Save the file as UTF-8.`,
    );
  }
}

/** Our text formats begin with an ASCII character, so a zero among the first two bytes gives UTF-16 away. */
function detectEncoding([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}

export function positionOf(text: string, offset: number): { line: number; column: number } {
  const before = text.slice(0, Math.max(offset, 0));
  return { line: before.split("\n").length, column: before.length - before.lastIndexOf("\n") };
}

/** As one word for a POSIX shell. */
export const quote = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;
