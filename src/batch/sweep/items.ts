/** The payloads of a sweep, from a folder or a JSONL list, each checked. */
import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, parse } from "node:path";
import { z } from "zod";
import { causeOf, invalid, QrmiError } from "../../core/errors.js";
import { isObject, parseJson } from "../../core/json.js";
import { decodeJson } from "../../core/json-text.js";
import { suggest } from "../../core/wording.js";
import { readInput } from "../../host/files.js";
import { asStored } from "../../host/lookalike.js";
import { WrongProgram } from "../../payload/check.js";
import { type Overrides, type PayloadFile, parsePayload } from "../../payload/read.js";
import { isPayload } from "../../payload/vendor-form.js";
import { secondsOf } from "./cost.js";

const MAX_MISTAKES = 20;

export interface Item {
  /** That of its folder of results. */
  readonly name: string;
  readonly payload: PayloadFile;
  readonly seconds: number;
}

const whole = (least: number) =>
  z.int(`must be a whole number from ${least} up`).min(least, `must be ${least} or more`);
const amount = z.number("must be a number").min(0, "must be 0 or more");
const LINE = z.object({
  name: z.string("must be text").optional(),
  payload: z.union([z.string(), z.looseObject({})], "must be a file's path or a payload"),
  shots: whole(1).optional(),
  precision: amount.optional(),
  seed: whole(0).optional(),
  values: z.unknown().optional(),
  observables: z.unknown().optional(),
  cost: amount.optional(),
});

/** `onItem` gets each in turn, so that all need not be in memory. Then any mistakes are thrown, a line each. */
export function readItems(
  input: string,
  overrides: Overrides,
  onItem: (item: Item) => void,
  onNotice: (text: string) => void,
): void {
  const isFolder = existsSync(asStored(input)) && statSync(asStored(input)).isDirectory();
  const sources = isFolder ? inFolder(asStored(input), overrides, onNotice) : inList(input, overrides);
  const [origins, mistakes] = [new Map<string, string>(), [] as string[]];
  for (const [origin, read] of sources) {
    let item: Item;
    try {
      item = read();
      if (!/^[^./\p{Cc}][^/\p{Cc}]*$/u.test(item.name) || Buffer.byteLength(item.name) > 200)
        throw invalid(
          `the name ${JSON.stringify(item.name)} cannot be a folder's: it needs 1 to 200 bytes, no slash, and no dot at its start.`,
        );
      if (origins.has(item.name)) throw invalid(`${origins.get(item.name)} has the name "${item.name}" too.`);
    } catch (error) {
      if (!(error instanceof QrmiError)) throw error;
      const message = error.message.replaceAll("\n", " ");
      mistakes.push(message.startsWith(origin) ? message : `${origin}: ${message}`);
      continue;
    }
    origins.set(item.name, origin);
    if (mistakes.length === 0) onItem(item);
  }
  const more = mistakes.length > MAX_MISTAKES ? [`and ${mistakes.length - MAX_MISTAKES} more.`] : [];
  if (mistakes.length > 0)
    throw new QrmiError("invalid_config", [...mistakes.slice(0, MAX_MISTAKES), ...more].join("\n"));
  if (origins.size === 0)
    throw invalid(`${input} has no payloads${isFolder ? ": no file ends in .json, .qasm or .qpy" : ""}.`);
}

type Source = [origin: string, read: () => Item];

function inFolder(folder: string, overrides: Overrides, onNotice: (text: string) => void): Source[] {
  let names: string[];
  try {
    names = readdirSync(folder).filter((name) => !name.startsWith("."));
  } catch (error) {
    throw invalid(`cannot read ${folder}: ${causeOf(error)}.`);
  }
  const isWanted = (name: string): boolean => /\.(json|qasm[23]?|qpy)$/i.test(name);
  const others = names.filter((name) => !isWanted(name));
  if (others.length > 0)
    onNotice(
      `only .json, .qasm and .qpy files are payloads, so these are left out: ${others.slice(0, 5).join(", ")}${others.length > 5 ? ` and ${others.length - 5} more` : ""}.`,
    );
  const { compare } = new Intl.Collator("en", { numeric: true });
  const files = names
    .filter(isWanted)
    .sort()
    .sort(compare)
    .map((name) => join(folder, name));
  return files.map((path) => [path, () => itemOf(parse(path).name, readInput(path), path, overrides)]);
}

function inList(list: string, overrides: Overrides): Source[] {
  const readLine = (text: string, number: number): Item => {
    const origin = `${list}:${number}`;
    let json: unknown;
    try {
      json = parseJson(text, "");
    } catch (error) {
      throw invalid(
        `${origin}${(error as Error).message.replace(/^:1/, "").replace("the file", "the line")} Each line needs a whole value, and a path its quotes.`,
      );
    }
    const given =
      typeof json === "string" ? { payload: json, name: parse(json).name } : isPayload(json) ? { payload: json } : json;
    if (!isObject(given)) throw invalid('a line is a payload, the path of one, or {"name": …, "payload": …}.');
    const known = Object.keys(LINE.shape);
    const unknown = Object.keys(given).find((key) => !known.includes(key.toLowerCase()));
    if (unknown) throw invalid(`unknown key "${unknown}".${suggest(unknown, known)}`);
    const lower = Object.fromEntries(Object.entries(given).map(([key, value]) => [key.toLowerCase(), value]));
    if (Object.keys(lower).length < Object.keys(given).length)
      throw invalid("a key is given twice, in two letter cases. Remove one.");
    const parsed = LINE.safeParse(lower);
    if (!parsed.success)
      throw invalid(parsed.error.issues.map(({ path, message }) => `"${path.join(".")}" ${message}.`).join(" "));

    const { name = `line-${number}`, payload, cost, ...own } = parsed.data;
    // A line's own shots also beat a precision that was given for all.
    const all = { ...overrides, ...(own.shots !== undefined && { precision: undefined }), ...own };
    const path = typeof payload !== "string" ? origin : isAbsolute(payload) ? payload : join(dirname(list), payload);
    const item = itemOf(
      name,
      typeof payload === "string" ? readInput(path) : Buffer.from(JSON.stringify(payload)),
      path,
      all,
    );
    return { ...item, seconds: cost ?? item.seconds };
  };
  const lines = decodeJson(readInput(list), list).split("\n");
  if (/^\s*[[{]\s*$/.test(lines.find((line) => line.trim()) ?? ""))
    throw invalid(
      `${list} is JSON over many lines, and a list has one payload on each. \`jq -c '.[]'\` converts an array.`,
    );
  return lines.flatMap((text, at): Source[] =>
    text.trim() ? [[`${list}:${at + 1}`, () => readLine(text, at + 1)]] : [],
  );
}

/** Each payload says itself whether it is for the Sampler or the Estimator. */
function itemOf(name: string, file: Buffer, path: string, overrides: Overrides): Item {
  let payload: PayloadFile;
  try {
    payload = parsePayload(file, path, overrides.observables === undefined ? "sampler" : "estimator", overrides);
  } catch (error) {
    if (!(error instanceof Error && error.cause instanceof WrongProgram)) throw error;
    payload = parsePayload(file, path, "estimator", overrides);
  }
  return { name, payload, seconds: secondsOf(payload) };
}
