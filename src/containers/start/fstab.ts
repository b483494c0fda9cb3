/** fstab with enroot's short forms. `--mount` is the same, with colons between the fields. */
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import type { Environment } from "../../host/settings.js";
import { checkMount, isGeneralOption } from "../runtime/mounts.js";
import type { Mount } from "./request.js";
import { substitute } from "./variables.js";

const FORMS = "SOURCE, SOURCE TARGET, SOURCE TARGET OPTIONS or SOURCE TARGET TYPE OPTIONS [0 PASS]";
const SELF_NAMING_TYPES = ["tmpfs", "proc", "sysfs", "devpts", "mqueue"];
const NOT_PLAIN = ["bind", "rbind", "x-move", "move", "x-detach", "remount"];

export function parseFstab(text: string, file: string, env: Environment): Mount[] {
  return text.split("\n").flatMap((line, index) => {
    const words = line.replace(/(^|\s)#.*/, "").match(/\S+/g) ?? [];
    // Substituted after the split, so that a value may hold spaces.
    const fields = words.map((word) => substitute(unescaped(word), env));
    // A line that is one variable, and that one unset.
    if (fields.join("") === "") return [];
    return mountOf(fields, `${file}:${index + 1}`, FORMS);
  });
}

export function parseMountOption(text: string, env: Environment): Mount {
  const isFstabLine = !text.includes(":") && /\s\/|^tmpfs\s/.test(text);
  const words = isFstabLine ? text.trim().split(/\s+/) : text.split(":");
  const forms = FORMS.replace(/(?<=[A-Z]) (?=[A-Z])/g, ":").replace(" [0 PASS]", "");
  return mountOf(
    words.map((word) => substitute(unescaped(word), env)),
    `--mount ${text}`,
    forms,
  );
}

export const unescaped = (word: string): string =>
  word.replace(/\\(040|011|012|072|134)/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));

const areOptions = (field: string): boolean => /[,=]/.test(field) || isGeneralOption(field) || field === "sqsh";

function mountOf(fields: readonly string[], origin: string, forms: string): Mount {
  const [source = "", ...rest] = fields;
  const hasTarget = rest.length > 1 || (rest[0] !== undefined && (rest[0].includes("/") || !areOptions(rest[0])));
  const target = hasTarget ? (rest.shift() ?? "") : resolve(source);
  const isTyped =
    rest.length > 1 || rest[0] === "none" || rest[0] === "squashfs" || SELF_NAMING_TYPES.includes(rest[0] ?? "");
  let type = (isTyped && rest.shift()) || (source === "tmpfs" ? "tmpfs" : "none");
  const [written = "", frequency = "0", pass = "0", ...surplus] = rest;
  if (!source || !target || surplus.length > 0 || !/^\d+$/.test(frequency) || !/^-?\d+$/.test(pass))
    throw new QrmiError("invalid_input", `${origin}: a mount is written ${forms}.`);

  let options = written.split(",").filter(Boolean);
  if (options.includes("sqsh")) [type, options] = ["squashfs", options.filter((each) => each !== "sqsh")];
  const isBare = type === "none" && source !== "none" && !options.some((each) => NOT_PLAIN.includes(each));
  if (isBare) options.unshift("rbind");
  if (isBare || (!isTyped && source !== "none" && !options.includes("x-detach"))) options.unshift("x-create=auto");
  const mount = { source, target: target.startsWith("/") ? target : `/${target}`, type, options, pass: +pass, origin };
  checkMount(mount);
  return mount;
}
