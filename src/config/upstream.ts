/** Reads qiskit-community/qrmi's qrmi_config.json into the entries that our own form gives. */
import { createRequire } from "node:module";
import type { Node } from "jsonc-parser";
import { causeOf } from "../core/errors.js";
import { parseJson } from "../core/json.js";
import { positionOf } from "../core/text.js";
import { likely } from "../core/wording.js";
import type { Entry, Setting } from "./entries.js";
import type { Report } from "./problem.js";
import { findType, type TypeTable, typeNames } from "./type.js";

const FORM = '{"resources": [{"name": …, "type": …, "environment": {…}}]}';
/** What upstream's sample files have where the admin is to write. */
const PLACEHOLDER = /^(<.*>|https?:\/\/)$/;

export function readUpstreamEntries(text: string, types: TypeTable, report: Report): Entry[] {
  try {
    parseJson(text, "");
  } catch (error) {
    const [, line, cause] = /^:(\d+):\d+: (.*)/.exec(causeOf(error)) ?? [];
    report("error", line ? +line : null, cause ?? "broken JSON.");
    return [];
  }
  const jsonc: typeof import("jsonc-parser") = createRequire(import.meta.url)("jsonc-parser");
  const lineOf = (node: Node): number => positionOf(text, node.offset).line;
  let tree: Node | undefined;
  try {
    tree = jsonc.parseTree(text);
  } catch {
    // Nested too deeply for this parser, and so for a config.
  }
  const list = fieldsOf(tree, lineOf, report).get("resources");
  if (list?.type !== "array") {
    report("error", 1, `a JSON config has the form ${FORM}.`);
    return [];
  }
  const entries = new Map<string, Entry>();
  for (const node of list.children ?? []) {
    const entry = readResource(node, types, lineOf, report);
    const name = entry?.settings.get("name")?.value;
    if (!entry || name === undefined) continue;
    const twin = entries.get(name);
    if (twin) report("warning", entry.line, `"${name}" replaces the resource of that name on line ${twin.line}.`, name);
    entries.set(name, entry);
  }
  return [...entries.values()];
}

function members(node: Node | undefined): Map<string, Node> {
  const pairs = node?.type === "object" ? (node.children ?? []) : [];
  return new Map(pairs.map(({ children = [] }) => [children[0]?.value, children[1] as Node]));
}

/** By their keys in lower case. */
function fieldsOf(node: Node | undefined, lineOf: (node: Node) => number, report: Report): Map<string, Node> {
  const fields = new Map<string, Node>();
  for (const [spelling, value] of members(node)) {
    const key = spelling.toLowerCase();
    if (fields.has(key))
      report("error", lineOf(value), `"${spelling}" is given twice, in two letter cases. Remove one.`);
    fields.set(key, value);
  }
  return fields;
}

function readResource(node: Node, types: TypeTable, lineOf: (node: Node) => number, report: Report): Entry | undefined {
  const fields = fieldsOf(node, lineOf, report);
  const [name, given, environment] = [fields.get("name"), fields.get("type"), fields.get("environment")];
  if (name?.type !== "string" || given?.type !== "string" || (environment && environment.type !== "object")) {
    report("error", lineOf(node), `a resource needs a "name" and a "type", as in ${FORM}.`);
    return undefined;
  }
  const warn = (at: Node, message: string): undefined => void report("warning", lineOf(at), message, name.value);
  const type = findType(given.value, types);
  if (!type) return warn(given, lacking(name.value, given.value, types));
  if (fields.get("is_dynamic")?.value === true) {
    return warn(name, `${name.value} is left out: it is a provider (is_dynamic). Give each backend an entry.`);
  }

  const variables = types[type]?.upstreamVariables ?? {};
  const settings = new Map<string, Setting>([
    ["name", { value: name.value, line: lineOf(name) }],
    ["type", { value: type, line: lineOf(given) }],
  ]);
  const unfilled: string[] = [];
  const rank = (spelling = ""): number => Object.keys(variables).indexOf(spelling.toUpperCase());
  for (const [spelling, value] of members(environment)) {
    const key = rank(spelling) < 0 ? undefined : variables[spelling.toUpperCase()];
    if (key === undefined) {
      const meant = likely(spelling, Object.keys(variables));
      warn(value, `${spelling} has no effect, and jobs do not get it.${meant ? ` Did you mean ${meant}?` : ""}`);
    } else if (value.type !== "string" && value.type !== "number") {
      report("error", lineOf(value), `${spelling} must be text.`, name.value);
    } else if (PLACEHOLDER.test(value.value)) {
      unfilled.push(spelling);
    } else if (key !== null && value.value !== "") {
      const rival = settings.get(key);
      if (rival && rank(rival.spelling) < rank(spelling)) continue;
      if (rival && rank(rival.spelling) === rank(spelling) && rival.value !== String(value.value))
        report(
          "error",
          lineOf(value),
          `${rival.spelling} and ${spelling} are the same setting. Remove one.`,
          name.value,
        );
      settings.set(key, { value: String(value.value), line: lineOf(value), spelling });
    }
  }
  const spell = (key: string): string =>
    settings.get(key)?.spelling ?? Object.keys(variables).find((each) => variables[each] === key) ?? key;
  // Upstream lets jobs bring the variables that an entry lacks, so a file that works there may have such entries.
  const entry = { line: lineOf(node), settings, spell, standsAlone: true };
  if (members(environment).size === 0 && !types[type]?.settings.safeParse({}).success) {
    const unusable = `${name.value} has no settings of the site's, so only a program that defines it by its own ${name.value}_QRMI_* variables can use it.`;
    warn(node, unusable);
    return { ...entry, unusable, isLeftToUsers: true };
  }
  const isBlank = [...settings.keys()].every((key) => key === "name" || key === "type");
  if (unfilled.length === 0) return isBlank && types[type]?.hasUserFile ? { ...entry, isLeftToUsers: true } : entry;
  const unusable = `${name.value} cannot be used until the sample's text is replaced in ${unfilled.join(", ")}.`;
  warn(node, unusable);
  return { ...entry, unusable };
}

export function lacking(name: string, type: string, types: TypeTable): string {
  const meant = likely(type, typeNames(types));
  return `${name} is left out: this release has no type "${type}".${meant ? ` Did you mean ${meant}?` : ""}`;
}
