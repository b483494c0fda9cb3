/** The names of images. Nothing here touches a file or the network. */
import { basename, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { pastedAdvice } from "../../core/pasted.js";
import { DIGEST } from "./content-digest.js";

export const DOCKER_HUB = "registry-1.docker.io";
export const DOCKER_HUB_NAMES = [DOCKER_HUB, "docker.io", "index.docker.io"];

export const TAR_ENDING = /\.(tar(\.\w+)?|tgz)$/i;
/** What stands for a file without a scheme: a path, or an archive's name. */
export const ARCHIVE_PATH = new RegExp(String.raw`^\.{0,2}/|^[^:#]+${TAR_ENDING.source}`, "i");

const FORM = "docker://[USER@][REGISTRY#]IMAGE[:TAG][@sha256:HEX]";
const SCHEMES = "docker://, dockerd://, podman://, oci:, oci-archive: or docker-archive:";
const HOST = /^([a-z0-9_]([a-z0-9_.-]*[a-z0-9])?|\[[0-9a-f:]+\])(:\d{1,5})?$/;
const NAME_PART = /^[a-z0-9]+([._-]+[a-z0-9]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;
/** That of a path on Linux. */
const MAX_LENGTH = 4096;

interface Named {
  /** In full, and without a user, so that it may be shown and stored. */
  readonly uri: string;
  /** The default name of a container, and with ".sqsh" of a file. */
  readonly shortName: string;
}

export interface RegistryReference extends Named {
  readonly kind: "registry";
  readonly user: string | undefined;
  readonly host: string;
  readonly repository: string;
  /** A tag or a digest. */
  readonly version: string;
}

export interface DaemonReference extends Named {
  readonly kind: "daemon";
  readonly program: "docker" | "podman";
  readonly image: string;
}

/** An OCI layout or what `docker save` writes, as a folder or a tar file. */
export interface ArchiveReference extends Named {
  readonly kind: "archive";
  readonly path: string;
  readonly tag: string | undefined;
}

export type Reference = RegistryReference | DaemonReference | ArchiveReference;

/** Text with no scheme names an image in a registry, as in pyxis and environment files, unless it is plainly a path. */
export function parseReference(text: string): Reference {
  if (text.length > MAX_LENGTH)
    throw new QrmiError("invalid_input", `an image's name has at most ${MAX_LENGTH} characters, not ${text.length}.`);
  const [, given, rest = text] =
    /^(oci|oci-archive|docker-archive):(?:\/\/)?(.*)$/s.exec(text) ?? /^([\w+-]+):\/\/(.*)$/s.exec(text) ?? [];
  const scheme = given?.toLowerCase();
  // Whatever else is wrong, a password must not be repeated.
  const shown = text.replace(/^((?:[\w+-]+:\/\/)?[^:]*):(?!\/\/).*@(?!sha\d+:)/s, "$1:[hidden]@");
  const refuse = (why: string): never => {
    throw new QrmiError("invalid_input", `"${shown}" does not name an image: ${why}${pastedAdvice(text)}`);
  };
  if (scheme === undefined && ARCHIVE_PATH.test(text)) return inArchive(text, undefined);
  if (scheme === undefined || scheme === "docker") return inRegistry(rest, refuse);
  if (scheme === "dockerd" || scheme === "podman") {
    if (!/^[a-z\d][\w./:-]*(@sha\d+:[0-9a-f]+)?$/i.test(rest)) refuse(`write ${scheme}://IMAGE[:TAG].`);
    const program = scheme === "podman" ? scheme : "docker";
    return { kind: "daemon", program, image: rest, uri: text, shortName: rest.replace(/[:/@]/g, "+") };
  }
  if (!/^(oci|oci-archive|docker-archive)$/.test(scheme)) refuse(`it must begin with ${SCHEMES}.`);
  const [, path, tag] = /^([^:]+)(?::(.+))?$/s.exec(rest) ?? [];
  return inArchive(path ?? refuse(`write ${scheme}:PATH[:TAG].`), tag);
}

function inArchive(given: string, tag: string | undefined): ArchiveReference {
  const path = resolve(given);
  const stem = basename(path).replace(/^\.+/, "").replace(TAR_ENDING, "") || "image";
  const shortName = tag ? `${stem}+${tag.replace(/[:/]/g, "+")}` : stem;
  return { kind: "archive", path, tag, uri: tag ? `${path}:${tag}` : path, shortName };
}

function inRegistry(text: string, refuse: (why: string) => never): RegistryReference {
  const [, named = text, digest] = /^(.*)[@:](sha\d+:[^@]*)$/s.exec(text) ?? [];
  if (digest !== undefined && !DIGEST.test(digest)) refuse("a digest is sha256: and 64 lower-case hex digits.");
  if (/@(\w+:)?[0-9a-f]{32,}$/i.test(named)) refuse("a digest is sha256: and 64 lower-case hex digits.");

  const [, user, located = named] = /^(.*)@(.*)$/s.exec(named) ?? [];
  if (user?.includes(":")) refuse("a password belongs in the credentials file, not in the name.");
  if (user !== undefined && !/^[^\s/#]+$/.test(user)) refuse(`write ${FORM}.`);

  const [, registry = DOCKER_HUB, tagged = located] =
    /^([^#]*)#(.*)$/s.exec(located) ?? /^([^/]*[.:][^/]*)\/(.*)$/s.exec(located) ?? [];
  const lower = registry.toLowerCase();
  if (!HOST.test(lower) || !URL.canParse(`https://${lower}`)) refuse(`"${registry}" is no HOST[:PORT]. Write ${FORM}.`);
  const host = DOCKER_HUB_NAMES.includes(lower) ? DOCKER_HUB : lower;

  const [, name = tagged, tag = "latest"] = /^([^:]*):(.*)$/s.exec(tagged) ?? [];
  if (!name.split("/").every((part) => NAME_PART.test(part))) {
    refuse(/[A-Z]/.test(name) ? "an image's name is in lower case." : `write ${FORM}.`);
  }
  if (!TAG.test(tag)) refuse('a tag has up to 128 letters, digits, "_", "." and "-".');

  const repository = host === DOCKER_HUB && !name.includes("/") ? `library/${name}` : name;
  const version = digest ?? tag;
  const uri = `docker://${host}#${repository}${digest ? "@" : ":"}${version}`;
  const short = host === DOCKER_HUB ? repository.replace(/^library\//, "") : repository;
  return {
    kind: "registry",
    user,
    host,
    repository,
    version,
    uri,
    shortName: `${short.replaceAll("/", "+")}+${version}`,
  };
}
