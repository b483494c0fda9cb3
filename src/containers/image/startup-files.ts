/** From an OCI config to the three files by which enroot starts an image, and to our own record. */
import { posix } from "node:path";
import { quote } from "../../core/text.js";
import type { ImageConfig } from "./manifest.js";
import type { ImageRecord } from "./record.js";

const comment = (text: string): string => `# ${text.replace(/\p{Cc}+/gu, " ")}`;
const asText = (lines: readonly string[]): string => lines.map((line) => `${line}\n`).join("");
const absolute = (path: string): string => posix.resolve("/", path);

export function recordOf(image: ImageConfig, origin: Pick<ImageRecord, "source" | "id" | "config">): ImageRecord {
  const { Env: env = [], Entrypoint: entrypoint = [], Cmd: cmd = [], WorkingDir, Volumes, Labels } = image.config ?? {};
  const facts = {
    architecture: image.architecture ?? "",
    env: env.filter((line) => line.indexOf("=") > 0),
    entrypoint,
    cmd,
    workdir: absolute(WorkingDir ?? "/"),
    volumes: [...new Set(Object.keys(Volumes ?? {}).map(absolute))].filter((path) => path !== "/").sort(),
    labels: Object.fromEntries(Object.entries(Labels ?? {}).map(([key, value]) => [key, value ?? ""])),
  };
  const variables = new Map(
    facts.env.map((line) => [line.slice(0, line.indexOf("=")), line.slice(line.indexOf("=") + 1)]),
  );
  const named = [...variables].filter(([name]) => /^[A-Za-z_]\w*$/.test(name));
  // /etc/environment has no way to write these, so the script sets them, unless the caller has.
  const isAwkward = ([, value]: [string, string]): boolean => /[\n\r]|\$\{|^["'\s]|["'\s]$/.test(value);
  const words = (list: readonly string[]): string => ["exec", ...list.map(quote)].join(" ");

  const rc = asText([
    comment(`enroot-provenance: ${origin.source}`),
    ...Object.entries(facts.labels).map(([key, value]) => comment(`${key} ${value}`)),
    "",
    ...named.filter(isAwkward).map(([name, value]) => `[ -n "\${${name}+set}" ] || export ${name}=${quote(value)}`),
    `cd ${quote(facts.workdir)} || exit 1`,
    "unset OLDPWD",
    "[ ! -s /etc/rc.local ] || . /etc/rc.local",
    `[ $# -eq 0 ] || ${words(entrypoint)} "$@"`,
    words(entrypoint.length + cmd.length > 0 ? [...entrypoint, ...cmd] : ["/bin/sh"]),
  ]);
  const environment = asText(named.filter((each) => !isAwkward(each)).map((each) => each.join("=")));
  // As little as will do, since enroot reads only the codes of a space, a tab, a newline and a backslash.
  const escaped = facts.volumes.map((path) =>
    path.replace(/[ \t\n\r\\]|\$(?=\{)/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, "0")}`),
  );
  const fstab = asText(
    escaped.map((path) => `\${ENROOT_ROOTFS}${path} ${path} none x-create=dir,bind,rw,nosuid,nodev`),
  );
  return { version: 1, ...origin, ...facts, generated: { rc, environment, fstab } };
}
