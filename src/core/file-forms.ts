/** What a file's first bytes tell: that it is no text at all, or that it is UTF-16 or UTF-32. */

const AS_TEXT = "Save it as plain text, in UTF-8.";

/** These are made of text, so they begin as no file of ours can. */
const MARKED_UP: readonly [RegExp, string][] = [
  [/^\{\\rtf/, `a rich-text (RTF) document. ${AS_TEXT}`],
  [/^%PDF-\d/, `a PDF document. ${AS_TEXT}`],
  [/^\s*<(!doctype html|html[\s>])/i, "a web page. Download the raw file, and not the page that shows it."],
  [/^version https:\/\/git-lfs\./, "a pointer of Git LFS. Fetch the file itself with `git lfs pull`."],
];

/** By their first bytes, in hex. */
const BINARY: readonly [RegExp, string][] = [
  [/^504b(0304|0506)/, "a zip archive, or a Word or Excel document. Unpack it, or save it as plain text."],
  [/^d0cf11e0/, `a Word or Excel document. ${AS_TEXT}`],
  [/^(1f8b|28b52ffd|fd377a585a|425a683.314159)/, "compressed. Unpack it first."],
  [/^68737173/, "a squashfs image, and not text."],
  [/^3082....3082/, "a certificate in DER form. Convert it with `openssl x509 -inform der`."],
];

/** What the file is instead of text, and what to do about it. */
export function otherKind(bytes: Buffer, isText: boolean): string | undefined {
  const found = (kinds: typeof BINARY, head: string): string | undefined =>
    kinds.find(([form]) => form.test(head))?.[1];
  return (
    found(MARKED_UP, bytes.toString("latin1", 0, 64)) ??
    (isText ? undefined : found(BINARY, bytes.toString("hex", 0, 8)))
  );
}

export interface WideForm {
  readonly name: string;
  readonly width: 2 | 4;
  readonly isBigEndian: boolean;
}

/** Our formats begin with an ASCII character, so without a mark the zeros around it tell. */
export function wideForm(bytes: Buffer): WideForm | undefined {
  const head = bytes.toString("hex", 0, 4);
  if (/^(fffe0000|(?!00)..000000)/.test(head)) return { name: "UTF-32LE", width: 4, isBigEndian: false };
  if (/^(0000feff|000000(?!00)..)/.test(head)) return { name: "UTF-32BE", width: 4, isBigEndian: true };
  if (/^(fffe|(?!00)..00)/.test(head)) return { name: "UTF-16LE", width: 2, isBigEndian: false };
  if (/^(feff|00(?!00)..)/.test(head)) return { name: "UTF-16BE", width: 2, isBigEndian: true };
  return undefined;
}

/** What is no character becomes a zero or stays half of a pair, for the caller to find. */
export function fromWide(bytes: Buffer): { name: string; text: string } | undefined {
  const form = wideForm(bytes);
  if (!form) return undefined;
  const { name, width, isBigEndian } = form;
  const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % width)));
  if (isBigEndian) width === 2 ? units.swap16() : units.swap32();
  // A tool that knows only bytes may have added a line's end or Ctrl-Z.
  const tail = /^(0a|1a)?$/.test(bytes.toString("hex", units.length)) ? "" : "\0";
  return { name, text: (width === 2 ? units.toString("utf16le") : fromUtf32(units)) + tail };
}

function fromUtf32(units: Buffer): string {
  const narrow = Buffer.allocUnsafe(units.length);
  let length = 0;
  for (let at = 0; at < units.length; at += 4) {
    const code = units.readUInt32LE(at);
    if (code > 0xffff && code <= 0x10ffff) length += narrow.write(String.fromCodePoint(code), length, "utf16le");
    else length = narrow.writeUInt16LE(code > 0xffff || code >> 11 === 0x1b ? 0 : code, length);
  }
  return narrow.toString("utf16le", 0, length);
}
