/** Text that is not UTF-8. Its code page cannot be told from its bytes, so only what the usual ones agree on is read. */

/** A byte that has not been read is kept as U+DC80 to U+DCFF, which no decoded text has. */
export const DOUBT = /[\udc80-\udcff]/u;
const DOUBTS = /[\udc80-\udcff]/gu;

/** Windows-1252 from 0x80 to 0x9F. Node 20 decodes these as Latin-1, and a .run bundle has no libraries. */
const FROM_0X80 = "€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ";

/** The same in the Western, Central European and Turkish code pages of Windows. */
const PLAIN_LETTERS = "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü";
const PLAIN_SIGNS = "€…‘’“”•–—™\u00a0§©«®°±µ·»";

const WORD = /[A-Za-z\x80-\xff]+/g;
/** A secret is no word of a language, so nothing makes one reading of it more likely. */
const SECRET = /(?:passw(?:or)?d|secret|token|key)["']?(?:[ \t]*[=:][ \t]*|[ \t]+)(?:"[^"]*|'[^']*|[^ \t]*)/gi;

const characterOf = (byte: number): string => FROM_0X80[byte - 0x80] ?? String.fromCharCode(byte);
const doubted = (text: string): string =>
  text.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xdc00 + byte.charCodeAt(0)));

/** Takes each doubt for Windows-1252. */
export const guessed = (text: string): string =>
  text.replace(DOUBTS, (doubt) => characterOf(doubt.charCodeAt(0) - 0xdc00));

/** A line that is UTF-8 is read as that: one line may have been added in another editor. */
export function fromCodePage(bytes: Buffer, isSecret: boolean): string {
  const read = (line: string): string => {
    const utf8 = asUtf8(line);
    if (utf8 !== undefined) return utf8;
    if (line.startsWith("\xef\xbb\xbf")) return read(line.replace(/^(\xef\xbb\xbf)+/, ""));
    return isSecret ? doubted(line) : line.replace(SECRET, doubted).replace(WORD, readWord);
  };
  return bytes.toString("latin1").replace(/[^\r\n]+/g, read);
}

function asUtf8(latin1: string): string | undefined {
  if (!/[\x80-\xff]/.test(latin1)) return latin1;
  const text = Buffer.from(latin1, "latin1").toString();
  return Buffer.from(text).toString("latin1") === latin1 ? text : undefined;
}

/** A word of Cyrillic or Greek has no ASCII letter, and in DOS's and the Mac's code pages our signs are letters. */
function readWord(word: string): string {
  const runs = word.match(/[\x80-\xff]+/g);
  if (!runs) return word;
  const text = guessed(doubted(word));
  const others = [...text.replace(/[A-Za-z]/g, "")];
  const letters = /[A-Za-z]/.test(word) ? PLAIN_LETTERS : "";
  const isPlain =
    others.every((each) => letters.includes(each) || PLAIN_SIGNS.includes(each)) &&
    !/[A-Za-z][\x80-\x9f]+[A-Za-z]/.test(word) &&
    runs.every((run) => asUtf8(run) === undefined);
  return isPlain ? text : doubted(word);
}
