/** Every way to save a file, and what must come of it. TypeScript, Python and C are all held to this table. */
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import iconv from "iconv-lite";
import { expect } from "vitest";

/** A kind of file. */
export interface Sample {
  readonly file: string;
  /** With the comment or description `prose`, and the name, path or secret `word`. */
  text(prose: string, word: string): string;
  value(word: string): unknown;
  /** A secret takes no guess. One in "ascii" has no other letters, and with "none" the word is no part of the file. */
  readonly word?: "secret" | "ascii" | "none";
  /** Its own keys, which may be in any case. */
  readonly keys?: RegExp;
  /** What an empty one gives, where that is no mistake. */
  readonly empty?: unknown;
  /** It is sought by its name. */
  readonly isNamed?: boolean;
}

interface Way {
  readonly prose?: string;
  readonly word?: string;
  /** "plain" is read but in a secret. A "doubtful" word is refused with its line. */
  readonly reading?: "plain" | "doubtful";
  save?(text: string, sample: Sample): Buffer | string;
  path?(file: string, sample: Sample): { stored: string; typed?: string };
  readonly refusal?: RegExp;
}

const MARK = "\ufeff";
const inCode = (encoding: string) => (text: string) => iconv.encode(text, encoding);
const bytes = (...parts: (Buffer | string)[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const crlf = (text: string) => text.replaceAll("\n", "\r\n");
const indented = (put: string) => (text: string) => text.replace(/^ +/gm, (spaces) => put.repeat(spaces.length / 2));
const WESTERN = "Søren’s café – “Œuvre”, 5 €";

const WIDE = ["utf-16le", "utf-16be", "utf-32le", "utf-32be"].flatMap((name): [string, Way][] => [
  [name, { save: (text) => iconv.encode(MARK + crlf(text), name) }],
  [`${name} with no mark`, { prose: "a 👩‍🔬 θ", save: inCode(name) }],
]);

export const WAYS: Record<string, Way> = {
  "UTF-8": {},
  "a byte-order mark": { save: (text) => MARK + text },
  "two marks": { save: (text) => MARK + MARK + text },
  "a mark on each line, from cat": { save: (text) => text.replace(/^(?=.)/gm, MARK) },
  ...Object.fromEntries(WIDE),
  "UTF-16 with a byte for its last line's end": { save: (text) => bytes(iconv.encode(MARK + text, "utf-16le"), "\n") },
  CRLF: { save: crlf },
  "CRLF, converted twice": { save: (text) => crlf(crlf(text)) },
  "CR alone": { save: (text) => text.replaceAll("\n", "\r") },
  "two kinds of line end": { save: (text) => text.replace("\n", "\r\n") },
  "no last line end": { save: (text) => text.trimEnd() },
  "Ctrl-Z": { save: (text) => `${crlf(text)}\x1a` },
  "trailing spaces": { save: (text) => text.replaceAll("\n", " \t \n") },
  "blank lines": { save: (text) => `\n${text.replaceAll("\n", "\n\n  \n")}` },
  tabs: { save: indented("\t") },
  "keys in capitals": { save: (text, { keys = /$^/ }) => text.replace(keys, (key) => key.toUpperCase()) },
  "keys in small letters": { save: (text, { keys = /$^/ }) => text.replace(keys, (key) => key.toLowerCase()) },
  "a word in another script": { word: "量子ж" },

  "Windows-1252 in prose": { word: "Hush", save: inCode("windows-1252") },
  "Windows-1252 after a mark of UTF-8": { word: "Hush", save: (text) => bytes(MARK, inCode("windows-1252")(text)) },
  "Windows-1251 in prose": { prose: "a Привет, мир", word: "Hush", save: inCode("windows-1251") },
  "Shift JIS in prose": { prose: "a 量子ビット", word: "Hush", save: inCode("shift_jis") },
  "Windows-1252 in a plain word": { reading: "plain", save: inCode("windows-1252") },
  "Windows-1250 in a plain word": { prose: "a Dvořák", reading: "plain", save: inCode("windows-1250") },
  "Windows-1252 in a word that could be Czech": {
    word: "HushTromsø",
    reading: "doubtful",
    save: inCode("windows-1252"),
  },
  "Windows-1251 in a word": { prose: "a", word: "Hush_йод", reading: "doubtful", save: inCode("windows-1251") },
  "DOS's code page in a word": { prose: "a", word: "HushKöln", reading: "doubtful", save: inCode("cp850") },
  "the Mac's code page in a word": { prose: "a", word: "HushJosé", reading: "doubtful", save: inCode("macintosh") },

  "a folder with spaces, in another script": { path: (file) => ({ stored: `данные (копия 2)/${file}` }) },
  "an ending in capitals": {
    path: (file, { isNamed }) => ({
      stored: isNamed ? file : file.replace(/(?<=.)\.\w+$/, (end) => end.toUpperCase()),
    }),
  },
  "a folder named on a Mac": {
    path: (file, { isNamed }) => ({ stored: `Jose\u0301/${file}`, typed: isNamed ? undefined : `Jos\u00e9/${file}` }),
  },

  empty: { save: () => "", refusal: /empty|needs|no payloads|too early|must hold one line|does not hold|not JSON/ },
  "a folder": { path: (file) => ({ stored: `${file}/.inner`, typed: file }), refusal: /[Ii]s a directory|no payloads/ },
  "a Word document": { save: (text) => bytes("PK\x03\x04\x14\0", text), refusal: /is a zip archive, or a Word/ },
  "an old Word document": { save: () => Buffer.from("d0cf11e0a1b11ae10000", "hex"), refusal: /is a Word or Excel/ },
  "rich text": { save: (text) => `{\\rtf1\\ansi ${text}}`, refusal: /is a rich-text \(RTF\) document/ },
  "a web page": { save: (text) => `\n<!DOCTYPE html>\n${text}`, refusal: /is a web page/ },
  gzip: { save: (text) => gzipSync(text), refusal: /is compressed/ },
  "UTF-16 added to UTF-8": {
    save: (text) => bytes(text, iconv.encode("more\r\n", "utf-16le")),
    refusal: /:\d+: this is not .*(text|JSON)/,
  },
  "UTF-16 that was cut short": {
    save: (text) => iconv.encode(MARK + text, "utf-16le").subarray(0, -3),
    refusal: /:\d+: this is not .*text/,
  },
};

export type Outcome = { value: unknown } | { error: string };

/** Writes `sample` in each way, below `folder`. `check` takes what came of reading `path`. */
export function savedFiles(sample: Sample, folder: string) {
  return Object.entries(WAYS).map(([name, way], index) => {
    const word = sample.word === "ascii" && !way.reading ? "Hush" : (way.word ?? "HushMüller");
    const text = sample.text(way.prose ?? WESTERN, word);
    const { stored, typed = stored } = way.path?.(sample.file, sample) ?? { stored: sample.file };
    const [file, path] = [stored, typed].map((each) => join(folder, String(index), each));
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, way.save?.(text, sample) ?? text);

    const isDoubtful = sample.word !== "none" && (way.reading === "doubtful" || (way.reading && sample.word));
    const line = text.slice(0, text.indexOf(word)).split("\n").length;
    const refusal = isDoubtful ? new RegExp(`:${line}: this is not .*UTF-8|It is not UTF-8 text`) : way.refusal;
    const check = (outcome: Outcome) => {
      if (name === "empty" && sample.empty !== undefined) expect.soft(outcome, name).toEqual({ value: sample.empty });
      else if (!refusal) expect.soft(outcome, name).toEqual({ value: sample.value(word) });
      else {
        expect.soft(outcome, name).toEqual({ error: expect.stringMatching(refusal) });
        expect.soft(outcome, name).toEqual({ error: expect.stringContaining(path) });
        expect.soft(outcome, name).not.toEqual({ error: expect.stringContaining("Hush") });
      }
    };
    return { name, path, check };
  });
}

export const asJson = (value: unknown) => `${JSON.stringify(value, null, 2)}\n`;

/** These two are read in all three languages. */
export const endpointSample = (folder = "/nowhere"): Sample => ({
  file: "endpoint",
  text: (prose, word) => `# ${prose}\nipc://${folder}/${word}\n`,
  value: (word) => `ipc://${folder}/${word}`,
  isNamed: true,
});

export const UPSTREAM_CONFIG: Sample = {
  file: "qrmi_config.json",
  text(description, word) {
    const environment = { QRMI_IQM_ISA_ENDPOINT: `http://127.0.0.1:1/${word}`, QRMI_IQM_ISA_TOKEN: "t" };
    return asJson({ resources: [{ name: "q", type: "iqm-server", description, environment }] });
  },
  value: (word) => ["q", "iqm-server", `http://127.0.0.1:1/${word}`],
  keys: /resources|name|type|iqm-server|environment/g,
};
