/** One environment definition file, read and checked, with its variables not yet expanded. */
import { parse, TomlError } from "smol-toml";
import { QrmiError } from "../../core/errors.js";
import { suggest } from "../../core/wording.js";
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

export function parseLayer(source: string, file: string): Layer {
  const reader = new Reader(source, file);
  const table = reader.parse();
  for (const key of Object.keys(table))
    if (!KEYS.includes(key)) reader.refuse(key, `unknown key "${key}".${suggest(key, KEYS)}`);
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

  constructor(
    private readonly source: string,
    private readonly file: string,
  ) {
    this.#lines = source.split("\n");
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
    if (value === "true" || value === "false") return value === "true";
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
    const name = key.replace(/[^\w]/g, "\\$&");
    const pattern = new RegExp(`^(?:[^#=]*[\\s.[]|[^#]*[{,]\\s*)?["']?${name}["']?\\s*[=.\\]]`);
    const first = this.#lines.findIndex((line) => pattern.test(line));
    const holds = (line: string, at: number): boolean =>
      at >= first && !/^\s*#/.test(line) && [`"${item}"`, `'${item}'`].some((quoted) => line.includes(quoted));
    const line = Math.max(first, item === undefined ? -1 : this.#lines.findIndex(holds));
    return line < 0 ? this.file : `${this.file}:${line + 1}`;
  }
}

function adviceFor(line: string): string {
  if (line.includes("\u00a0")) return " Replace the no-break space with a plain one.";
  if (line.startsWith("```")) return " Remove the lines of backticks.";
  if (/[“”‘’]/.test(line)) return " Replace the curly quotes with plain ones.";
  if (/^[^[{]*=[^[{]*("[^"]*"|'[^']*'|\w)\s*,\s*(#.*)?$/.test(line)) return " Remove the comma at the end of the line.";
  if (/=\s*(True|False|TRUE|FALSE|yes|no)\s*(#.*)?$/.test(line)) return " Write true or false.";
  if (/^[^"']*=\s*[^\s"'[{]/.test(line)) return " Put the value in quotes.";
  return "";
}
