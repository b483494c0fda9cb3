/** A YAML file as plain values, with the line of each. */
import { isAlias, isMap, isScalar, isSeq, type Node, type Scalar } from "yaml";
import { QrmiError } from "../../core/errors.js";
import { isInCurlyQuotes, pastedAdvice } from "../../core/pasted.js";
import { decodeWithDoubts, doubtIn, guessedIn, hasDoubts, PROSE } from "../../core/text.js";
import { readInput } from "../../host/files.js";
import { Anchors, parseYaml, pastedIn } from "./yaml.js";

/** A scalar is the text that was typed, so that an account 0123 or a version 1.10 is not taken for a number. */
export interface Entry {
  /** Such as "job.yaml:7". */
  readonly origin: string;
  readonly value: string | null | Entry[] | Map<string, Entry>;
}

export type Path = readonly PropertyKey[];

/** Aliases of aliases can make a small file stand for an endless one. */
const MAX_ENTRIES = 200_000;
const MAX_CHARACTERS = 32 << 20;
const MAX_DEPTH = 32;
const SHELL_PROSE = /"[^"]*"|'[^']*'|(?<!\S)#.*|<<[\s\S]*/g;
/** The keys of `mounts` that are not paths. */
const MOUNT_SECTIONS = /^(deployment|evaluation|tasks|mount_home)$/i;

export function readDocument(file: string): Entry {
  return documentOf(decodeWithDoubts(readInput(file), file), file);
}

export function documentOf(text: string, file: string): Entry {
  const { document, origin: at } = parseYaml(text, file);
  const refuse = (offset: number | undefined, message: string): never => {
    throw new QrmiError("invalid_config", `${at(offset)}: ${message}`);
  };
  const textOf = ({ value, type, range }: Scalar): string => {
    const written = String(value ?? "");
    // In a script of several lines, a comment is for people too.
    const given = type?.startsWith("BLOCK") ? guessedIn(written, PROSE.lines) : written;
    if (hasDoubts(given) && hasDoubts(text)) throw doubtIn(text, file, /.*\p{Cs}.*/u.exec(given)?.[0]);
    if (/[\0\p{Cs}]/u.test(given)) refuse(range?.[0], "this text has a character that no program can be given.");
    if (type !== "PLAIN") return given;
    if (isInCurlyQuotes(given.trim())) refuse(range?.[0], "this is in curly quotes. Replace them with plain ones.");
    return given.trim();
  };
  const anchors = new Anchors();

  let [entries, characters] = [0, 0];
  /** `above` has the keys that lead here. */
  const convert = (node: unknown, offset: number | undefined, above: readonly string[], depth: number): Entry => {
    const [origin, own] = [at(offset), (node as Node | null)?.range?.[0] ?? offset];
    if (++entries > MAX_ENTRIES || depth > MAX_DEPTH || characters > MAX_CHARACTERS)
      refuse(offset, "this is too large or too deep, or refers to itself.");
    if (isAlias(node)) {
      const target = anchors.targetOf(node) ?? refuse(own, "this alias has no anchor. Quote text that begins with *.");
      return convert(target, offset, above, depth + 1);
    }
    anchors.meet(node);
    if ((node as Node | null)?.tag?.startsWith("!")) refuse(own, "a value that begins with ! must be in quotes.");
    if (isSeq(node))
      return { origin, value: node.items.map((item) => convert(item, (item as Node).range?.[0], above, depth + 1)) };
    if (isMap(node)) {
      const [merged, value] = [new Map<string, Entry>(), new Map<string, Entry>()];
      for (const pair of node.items) {
        const key = isScalar(pair.key) ? pair.key : refuse(own, "a key must be text. Put text with { or [ in quotes.");
        const place = key.range?.[0];
        anchors.meet(key);
        const pasted = key.type === "PLAIN" && !/^[/.]/.test(String(key.value)) && pastedIn(String(key.value));
        if (pasted) refuse(place, pasted);
        const name = spelling(textOf(key), above);
        characters += name.length;
        if (name === "__proto__") refuse(place, "__proto__ cannot be a key.");
        if (value.has(name)) refuse(place, "this key is given twice, in two letter cases. Remove one.");
        const entry = convert(pair.value, place, name === "<<" ? above : [...above, name], depth + 1);
        if (name !== "<<") value.set(name, entry);
        else
          for (const base of Array.isArray(entry.value) ? entry.value.toReversed() : [entry]) {
            const bases = base.value instanceof Map ? base.value : refuse(place, "<< takes an alias of a map.");
            for (const [name, each] of bases) merged.set(name, each);
          }
      }
      return { origin, value: new Map([...merged, ...value]) };
    }
    if (!isScalar(node)) return { origin, value: null };
    const value = textOf(node);
    characters += value.length;
    // The job would fail only once it had waited its turn.
    const slip =
      above.at(-1)?.endsWith("command") && /\u00a0|(?<!\S)[–—](?=[\w-])/.exec(value.replace(SHELL_PROSE, ""));
    if (slip && !above.includes("env_vars"))
      refuse(own, `this command was changed by pasting.${pastedAdvice(slip[0])}`);
    return { origin, value: node.type === "PLAIN" && /^(null|Null|NULL|~|)$/.test(value) ? null : value };
  };
  return convert(document.contents, document.contents?.range?.[0], [], 0);
}

/** Our own keys may be in any case. Variables and paths are the user's. */
function spelling(key: string, above: readonly string[]): string {
  const isOurs = above.at(-1) === "mounts" ? MOUNT_SECTIONS.test(key) : !above.includes("mounts");
  return isOurs && !above.includes("env_vars") ? key.toLowerCase() : key;
}

/** Maps add up, and any other value of `over` replaces that of `base`. */
export function overlaid(base: Entry | undefined, over: Entry): Entry {
  if (!(base?.value instanceof Map && over.value instanceof Map)) return over;
  const value = new Map(base.value);
  for (const [key, entry] of over.value) value.set(key, overlaid(value.get(key), entry));
  return { origin: over.origin, value };
}

export function plain({ value }: Entry): unknown {
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, entry]) => [key, plain(entry)]));
  return Array.isArray(value) ? value.map(plain) : value;
}

export function childOf({ value }: Entry, key: PropertyKey): Entry | undefined {
  return value instanceof Map ? value.get(String(key)) : Array.isArray(value) ? value[key as number] : undefined;
}

/** That of the entry at `path`, or of the nearest above it. */
export function originOf(entry: Entry, [key, ...rest]: Path): string {
  const child = key === undefined ? undefined : childOf(entry, key);
  return child ? originOf(child, rest) : entry.origin;
}
