/** One environment definition file, read and checked, with its variables not yet expanded. */
import { parse, TomlError } from "smol-toml";
import { QrmiError } from "../../core/errors.js";
import { pastedAdvice } from "../../core/pasted.js";
import { PROSE } from "../../core/text.js";
import { suggest } from "../../core/wording.js";
import { readText } from "../../host/files.js";
import { checkSyntax, type Text } from "./expand.js";

export interface Layer {
  readonly bases: readonly Text[];
  readonly image?: Text | undefined;
  readonly workdir?: Text | undefined;
  readonly entrypoint?: boolean | undefined;
  readonly writable?: boolean | undefined;
  readonly mounts: readonly Text[];
  readonly env: Readonly<Record<string, Text>>;
  /** By dotted name. */
  readonly annotations: Readonly<Record<string, Text>>;
}

const KEYS = ["base_environment", "image", "workdir", "entrypoint", "writable", "mounts", "env", "annotations"];

type Table = Record<string, unknown>;

const isTable = (value: unknown): value is Table =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);

export const readLayer = (file: string): Layer => parseLayer(readText(file, PROSE.toml), file);

function parseLayer(source: string, file: string): Layer {
  const reader = new Reader(source, file);
  const table: Table = {};
  for (const [written, value] of Object.entries(reader.parse())) {
    const key = written.toLowerCase();
    if (!KEYS.includes(key)) reader.refuse(written, `unknown key "${written}".${suggest(key, KEYS)}`);
    if (key in table) reader.refuse(written, `${written} is given twice, in two letter cases. Remove one.`);
    table[key] = value;
  }
  return {
    bases: reader.list("base_environment", table.base_environment),
    image: table.image === undefined ? undefined : reader.text("image", table.image),
    workdir: table.workdir === undefined ? undefined : reader.text("workdir", table.workdir),
    entrypoint: reader.flag("entrypoint", table.entrypoint),
    writable: reader.flag("writable", table.writable),
    mounts: reader.list("mounts", table.mounts),
    env: Object.fromEntries(reader.entries("env", table.env).map(([name, value]) => reader.variable(name, value))),
    annotations: Object.fromEntries(reader.flattened(reader.entries("annotations", table.annotations))),
  };
}

class Reader {
  readonly #lines: readonly string[];
  readonly #keyLines: ReadonlyMap<string, number>;

  constructor(
    private readonly source: string,
    private readonly file: string,
  ) {
    this.#lines = source.split("\n");
    this.#keyLines = keyLines(this.#lines);
  }

  parse(): Table {
    try {
      return parse(this.source, { integersAsBigInt: true });
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      const cause = (error.message.split("\n")[0] ?? "").replace(/^Invalid TOML document: /, "");
      const advice = adviceFor(this.#lines[error.line - 1] ?? "");
      throw new QrmiError("invalid_input", `${this.file}:${error.line}: this is not TOML: ${cause}.${advice}`);
    }
  }

  refuse(key: string, message: string): never {
    throw new QrmiError("invalid_input", `${this.#origin(key)}: ${message}`);
  }

  text(key: string, value: unknown, origin = this.#origin(key)): Text {
    if (typeof value !== "string") this.refuse(key, `${key} must be a string, in quotes.`);
    if (value.includes("\0")) this.refuse(key, `${key} holds a NUL character, which no program can be given.`);
    return checkSyntax({ value, origin });
  }

  flag(key: string, value: unknown): boolean | undefined {
    if (value === undefined || typeof value === "boolean") return value;
    if (typeof value === "string" && /^(true|false)$/i.test(value)) return /^t/i.test(value);
    return this.refuse(key, `${key} must be true or false.`);
  }

  list(key: string, value: unknown): Text[] {
    return [value ?? []].flat().map((item) => {
      if (typeof item !== "string") this.refuse(key, `${key} must be a list of strings, such as ["a", "b"].`);
      return this.text(key, item, this.#origin(key, item));
    });
  }

  entries(key: string, value: unknown): [string, unknown][] {
    if (value === undefined) return [];
    if (!isTable(value)) this.refuse(key, `${key} must be a table: a line [${key}], and then lines NAME = "value".`);
    return Object.entries(value);
  }

  variable(name: string, value: unknown): [string, Text] {
    if (!/^[^=\0]+$/.test(name)) this.refuse("env", `"${name}" cannot be the name of a variable.`);
    return [name, this.#scalar(name, value)];
  }

  flattened(entries: [string, unknown][], prefix = ""): [string, Text][] {
    return entries.flatMap(([name, value]): [string, Text][] =>
      isTable(value)
        ? this.flattened(Object.entries(value), `${prefix}${name}.`)
        : [[prefix + name, this.#scalar(name, value)]],
    );
  }

  /** A number with a point is refused, as TOML forgets whether it was 3.1 or 3.10. */
  #scalar(name: string, value: unknown): Text {
    if (KEYS.includes(name)) this.refuse(name, `${name} has landed in a table. Move it above the first [table] line.`);
    return this.text(name, typeof value === "bigint" || typeof value === "boolean" ? String(value) : value);
  }

  /** The parser keeps no positions, so the line is sought in the text. */
  #origin(key: string, item?: string): string {
    const first = this.#keyLines.get(key) ?? this.#keyLines.get(key.toLowerCase()) ?? -1;
    const holds = (line: string, at: number): boolean =>
      at >= first && !/^\s*#/.test(line) && [`"${item}"`, `'${item}'`].some((quoted) => line.includes(quoted));
    const line = Math.max(first, item === undefined ? -1 : this.#lines.findIndex(holds));
    return line < 0 ? this.file : `${this.file}:${line + 1}`;
  }
}

/** A comment, or a word or a string with the sign that makes it a key. */
const TOKEN = /#.*|(?:"([^"\\]*(?:\\.[^"\\]*)*)"?|'([^']*)'?|([\w-]+))(\s*[=.\]])?/g;

/** The first line that has each key: as it is spelt, or else by its lower case. */
function keyLines(lines: readonly string[]): Map<string, number> {
  const found = lines.flatMap((line, at) =>
    [...line.matchAll(TOKEN)].flatMap(([, basic, literal, bare, sign]): [string, number][] =>
      sign && (sign.trim() !== "]" || /^\s*\[/.test(line)) ? [[basic ?? literal ?? bare ?? "", at]] : [],
    ),
  );
  const lower = found.map(([key, at]): [string, number] => [key.toLowerCase(), at]);
  return new Map([...found, ...lower].reverse());
}

function adviceFor(whole: string): string {
  const line = whole.slice(0, 200);
  const pasted = pastedAdvice(line.replace(/"[^"]*"|#.*/g, ""));
  if (pasted) return pasted;
  if (/^[^"']*"[^"]*\\[^btnfru"\\]/.test(line)) return " In double quotes a backslash must be doubled.";
  if (/^[^[{]*=[^[{]*("[^"]*"|'[^']*'|\w)\s*,\s*(#.*)?$/.test(line)) return " Remove the comma at the end of the line.";
  if (/=\s*(True|False|TRUE|FALSE|yes|no)\s*(#.*)?$/.test(line)) return " Write true or false.";
  if (/^[^"']*=\s*[^\s"'[{]/.test(line)) return " Put the value in quotes.";
  return "";
}
