/** fstab with enroot's short forms. `--mount` is the same, with colons between the fields. */
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { pastedAdvice } from "../../core/pasted.js";
import { decodeText } from "../../core/text.js";
import { readInput } from "../../host/files.js";
import { asStored } from "../../host/lookalike.js";
import type { Environment } from "../../host/settings.js";
import { checkMount, isGeneralOption } from "../runtime/mounts.js";
import type { Mount } from "./request.js";
import { substitute } from "./variables.js";

const FORMS = "SOURCE, SOURCE TARGET, SOURCE TARGET OPTIONS or SOURCE TARGET TYPE OPTIONS [0 PASS]";
const SELF_NAMING_TYPES = ["tmpfs", "proc", "sysfs", "devpts", "mqueue"];
const NOT_PLAIN = ["bind", "rbind", "x-move", "move", "x-detach", "remount"];

export const readFstab = (path: string, env: Environment, shown = path): Mount[] =>
  parseFstab(decodeText(readInput(path), shown, /(?<!\S)(#.*)/g), shown, env);

export function parseFstab(text: string, file: string, env: Environment): Mount[] {
  return text.split("\n").flatMap((line, index) => {
    const words = line.replace(/(^|\s)#.*/s, "").match(/\S+/g) ?? [];
    // A line that is one variable, and that one unset.
    if (words.every((word) => fieldOf(word, env) === "")) return [];
    return mountOf(words, env, `${file}:${index + 1}`, FORMS);
  });
}

export function parseMountOption(text: string, env: Environment): Mount {
  const isFstabLine = !text.includes(":") && /\s\/|^tmpfs\s/.test(text);
  const words = isFstabLine ? text.trim().split(/\s+/) : text.split(":");
  const forms = FORMS.replace(/(?<=[A-Z]) (?=[A-Z])/g, ":").replace(" [0 PASS]", "");
  const fields = words.slice(1).join(":").split(":");
  if (fields.some((field, at) => field.includes(",") && fields[at + 1]?.includes("/")))
    throw new QrmiError("invalid_input", `--mount ${text}: this takes one mount. Repeat the flag for each.`);
  return mountOf(words, env, `--mount ${text}`, forms);
}

/** A backslash and three octal digits stand for an ASCII character. */
export const unescaped = (word: string): string =>
  word.replace(/\\(?!000)([01][0-7]{2})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));

/** After the split, so that a value may hold spaces. In one pass, so that neither a value nor \044 is read again. */
const fieldOf = (word: string, env: Environment): string =>
  word.replace(/\\\d{3}|\$\{\w+\}/g, (part) => (part.startsWith("$") ? substitute(part, env) : unescaped(part)));

const areOptions = (field: string): boolean => /[,=]/.test(field) || isGeneralOption(field) || field === "sqsh";

function mountOf(words: readonly string[], env: Environment, origin: string, forms: string): Mount {
  const [source = "", ...rest] = words.map((word) => fieldOf(word, env));
  const hasTarget = rest.length > 1 || (rest[0] !== undefined && (rest[0].includes("/") || !areOptions(rest[0])));
  const target = hasTarget ? (rest.shift() ?? "") : resolve(source);
  const isTyped =
    rest.length > 1 || rest[0] === "none" || rest[0] === "squashfs" || SELF_NAMING_TYPES.includes(rest[0] ?? "");
  let type = (isTyped && rest.shift()) || (source === "tmpfs" ? "tmpfs" : "none");
  const [written = "", frequency = "0", pass = "0", ...surplus] = rest;
  const refuse = (why: string): never => {
    throw new QrmiError("invalid_input", `${origin}: ${why}.${pastedAdvice(rest.join(""))}`);
  };
  if (words.some((word) => /^[“„‘]/.test(word)))
    refuse("a mount takes no quotes, curly or plain. Write a space in a path as \\040");
  const unset = words.slice(0, 2).find((word) => word !== "" && fieldOf(word, env) === "");
  if (unset) refuse(`${unset} is not set, or is empty, so this mount lacks a path`);
  if (!source || !target || surplus.length > 0 || !/^\d+$/.test(frequency) || !/^-?\d+$/.test(pass))
    refuse(`a mount is written ${forms}`);
  if (source === "tmpfs" && !hasTarget) refuse("a tmpfs needs a target, after the word tmpfs");
  // Whole lines of fstab have "auto", "bind" or "rbind" there, and a bind pays no heed to its type.
  if (areOptions(type) && !/^(auto|r?bind)$/.test(type))
    refuse(`"${type}" stands where the type belongs. Options have commas between them, and no space`);

  let options = written.split(",").filter(Boolean);
  if (options.includes("sqsh")) [type, options] = ["squashfs", options.filter((each) => each !== "sqsh")];
  const isBare = type === "none" && source !== "none" && !options.some((each) => NOT_PLAIN.includes(each));
  if (isBare) options.unshift("rbind");
  if (isBare || (!isTyped && source !== "none" && !options.includes("x-detach"))) options.unshift("x-create=auto");
  const mount = {
    source: source.startsWith("/") ? asStored(source) : source,
    target: target.startsWith("/") ? target : `/${target}`,
    type,
    options,
    pass: +pass,
    origin,
  };
  checkMount(mount);
  return mount;
}
