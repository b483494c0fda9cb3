/** SOURCE[:TARGET[:FLAGS]], as environment definition files and pyxis write a mount. */
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { pastedAdvice } from "../../core/pasted.js";
import { asStored } from "../../host/lookalike.js";
import { mountSteps } from "../runtime/mounts.js";
import { bindMount, detachMount, type Mount, squashfsMount, tmpfsMount } from "../start/request.js";

/** A comma ends an entry only where another begins, so that a path may hold one. */
const BETWEEN = /,[\s,]*(?=\.{0,2}\/|\.{1,2}(?::|,|$)|tmpfs:|umount:|$)/;

export function parseMounts(list: string, cwd: string, origin: string): Mount[] {
  return list
    .split(BETWEEN)
    .map((entry) => entry.trim())
    .filter(Boolean)
    .map((entry) => {
      const mount = parseMount(entry, cwd, origin);
      // The runtime knows which flags there are.
      if (mount.type !== "squashfs") mountSteps(mount);
      return mount;
    });
}

function parseMount(entry: string, cwd: string, origin: string): Mount {
  const refuse = (cause: string): never => {
    throw new QrmiError("invalid_input", `${origin}: the mount "${entry}" ${cause}${pastedAdvice(entry)}`);
  };
  const path = (text: string, role: string): string => {
    if (/^[./]/.test(text)) return resolve(cwd, text);
    return refuse(`needs a ${role} that begins with / or ./.${text.startsWith("~") ? " For ~, write ${HOME}." : ""}`);
  };
  const [source = "", given, joined = "", ...excess] = entry.split(":").map((field) => field.trim());
  if (excess.length > 0) refuse("has too many colons. The form is SOURCE:TARGET:FLAGS, with + between flags.");
  const flags = joined
    .split(/[+,]/)
    .map((flag) => flag.trim())
    .filter(Boolean);

  if (source === "tmpfs") return tmpfsMount(path(given ?? "", "target"), flags, origin);
  if (source === "umount") return detachMount(path(given ?? "", "target"), origin);
  const written = path(source, "source");
  const from = asStored(written);
  const target = given === undefined ? written : path(given, "target");
  if (target === "/") refuse("would cover the whole root. Name a folder in it.");
  if (!flags.includes("sqsh")) return bindMount(from, target, flags, origin);
  if (flags.some((flag) => flag !== "sqsh" && flag !== "ro")) refuse("is a squashfs file, which takes no other flags.");
  return squashfsMount(from, target, origin);
}

/** The entry that gives this mount, with absolute paths. */
export function formatMount(mount: Mount): string {
  const { type, options } = mount;
  // A space at a path's end would be trimmed.
  const [source = "", target = ""] = [mount.source, mount.target].map((path) => path.replace(/\s$/, "$&/"));
  if (type === "squashfs") return `${source}:${target}:sqsh`;
  const implied = (type === "tmpfs" ? tmpfsMount(target) : bindMount(source)).options.length;
  const fields = options.includes("x-detach") ? ["umount", target] : [source, target, options.slice(implied).join("+")];
  const entry = fields.filter(Boolean).join(":");
  // A comma at the very end would be taken for the list's.
  return entry.endsWith(",") ? `${entry}:` : entry;
}
