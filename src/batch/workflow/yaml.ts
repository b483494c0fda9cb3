/** YAML's syntax, with messages that name a line and never quote it, as it may hold a secret. */
import { type Alias, type Document, isNode, LineCounter, type Node, parseDocument, visit } from "yaml";
import { QrmiError } from "../../core/errors.js";
import { pastedAdvice } from "../../core/pasted.js";

export interface Yaml {
  readonly document: Document.Parsed;
  /** Such as "job.yaml:7". */
  origin(offset: number | undefined): string;
}

const TAB_WIDTHS = [2, 4, 8];

const ADVICE: Readonly<Record<string, string>> = {
  DUPLICATE_KEY: "this key is given twice. If a new task begins here, put a dash before it.",
  TAB_AS_INDENT: "YAML is indented with spaces, and this line has a tab whose width is not plain.",
  MULTIPLE_DOCS: "a second document begins here, and a file can have only one.",
  BLOCK_AS_IMPLICIT_KEY: 'this is not YAML: check the indentation, and put text that has ": " in quotes.',
  BAD_DQ_ESCAPE: "in double quotes a backslash must be doubled. Single quotes keep it as it is.",
  RESOURCE_EXHAUSTION: "this is nested too deeply.",
};

/** Tabs may indent it if every usual width of a tab that makes it YAML gives the same values. */
export function parseYaml(text: string, file: string): Yaml {
  const asItIs = attempt(text, file);
  if (asItIs.document.errors.length === 0) return asItIs;
  const widths = /^\t/m.test(text) ? TAB_WIDTHS : [];
  const readings = widths
    .map((width) =>
      attempt(
        text.replace(/^\t+/gm, (tabs) => " ".repeat(width * tabs.length)),
        file,
      ),
    )
    .filter(({ document }) => document.errors.length === 0);
  if (readings[0] && new Set(readings.map(({ document }) => outline(document))).size === 1) return readings[0];
  throw refusal(asItIs, text);
}

function attempt(text: string, file: string): Yaml {
  const lineCounter = new LineCounter();
  try {
    const document = parseDocument(text, { lineCounter, schema: "failsafe", prettyErrors: false, logLevel: "error" });
    return { document, origin: (offset = 0) => `${file}:${Math.max(lineCounter.linePos(offset).line, 1)}` };
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new QrmiError("invalid_config", `${file}: ${ADVICE.RESOURCE_EXHAUSTION}`);
  }
}

/** Equal for two documents with the same values. It follows no alias. */
function outline(document: Document.Parsed): string {
  const parts: unknown[] = [];
  visit(document, (key, node, path) => void parts.push(key, path.length, (node as { source?: string } | null)?.source));
  return JSON.stringify(parts);
}

function refusal({ document, origin }: Yaml, text: string): QrmiError {
  const error = document.errors[0] as Document["errors"][number];
  let [start] = error.pos;
  // After a key it goes unnoticed until the next line.
  const hardSpace = text.slice(0, start).search(/^[ \t-]*\w+:\u00a0/m);
  if (hardSpace >= 0) start = hardSpace;
  const line = text.slice(start > 0 ? text.lastIndexOf("\n", start - 1) + 1 : 0).split("\n", 1)[0] ?? "";
  const advice =
    pastedIn(line) ??
    ADVICE[line.startsWith("\t") ? "TAB_AS_INDENT" : error.code] ??
    `this is not YAML: ${error.message.replace(/: .*/s, "").replace(/^./, (first) => first.toLowerCase())}.`;
  // A key that is indented too far joins the value before it.
  const joined = document.errors.find(({ code, pos }) => code === "MULTILINE_IMPLICIT_KEY" && pos[0] === start);
  if (joined && advice === ADVICE.BLOCK_AS_IMPLICIT_KEY) start = joined.pos[1];
  // An open quote is noticed only where the file ends.
  if (error.code === "MISSING_CHAR" && document.errors.every(({ code }) => code !== "RESOURCE_EXHAUSTION"))
    visit(document, {
      Scalar(_, { range, type }) {
        if (type?.startsWith("QUOTE") && range?.[1] === error.pos[0]) start = range[0];
      },
    });
  return new QrmiError("invalid_config", `${origin(start)}: ${advice}`);
}

/** What comes along when a file is copied from a web page. */
export function pastedIn(line: string): string | undefined {
  if (line.includes("\u00a0")) return "this line has a no-break space. Replace it with a plain one.";
  if (line.startsWith("```")) return "this is not YAML: remove the lines of backticks.";
  const advice = pastedAdvice(line.replace(/(^|\s)#.*/s, ""));
  return advice ? `this is not YAML.${advice}` : undefined;
}

/** For a walk that first meets each node in the document's order. The library would walk it anew for every alias. */
export class Anchors {
  readonly #met = new Set<Node>();
  readonly #latest = new Map<string, Node>();
  readonly #targets = new Map<Alias, Node | undefined>();

  meet(node: unknown): void {
    if (!isNode(node) || !node.anchor || this.#met.has(node)) return;
    this.#met.add(node);
    this.#latest.set(node.anchor, node);
  }

  targetOf(alias: Alias): Node | undefined {
    if (!this.#targets.has(alias)) this.#targets.set(alias, this.#latest.get(alias.source));
    return this.#targets.get(alias);
  }
}
