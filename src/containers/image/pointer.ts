/** A small file that stands for an image whose template is in a store. docs/stores.md describes it. */
import { QrmiError } from "../../core/errors.js";
import { readText } from "../../host/files.js";
import { DIGEST } from "./content-digest.js";
import { POINTER_MARK } from "./superblock.js";

const FIRST_LINE = `${POINTER_MARK}v1`;

export interface Pointer {
  /** The template's, which for an image is the SHA-256 of its config. */
  readonly key: string;
  readonly manifestDigest: string;
  readonly architecture: string;
  readonly uri: string;
}

export function pointerText({ key, manifestDigest, architecture, uri }: Pointer, imported: Date): string {
  if (/\p{Cc}/u.test(uri + architecture))
    throw new QrmiError(
      "invalid_input",
      "a pointer cannot hold a name with a control character. Use --format squashfs.",
    );
  const time = imported.toISOString().replace(/\.\d+Z$/, "Z");
  const fields = {
    "image-config-sha256": key,
    "manifest-digest": manifestDigest,
    arch: architecture,
    uri,
    imported: time,
  };
  return `${[FIRST_LINE, ...Object.entries(fields).map((field) => field.join("="))].join("\n")}\n`;
}

export function readPointer(file: string): Pointer {
  const [first = "", ...lines] = readText(file)
    .split("\n")
    .map((line) => line.trim());
  if (first !== FIRST_LINE && /^v\d+$/.test(first.slice(POINTER_MARK.length)))
    throw new QrmiError("invalid_input", `${file} is a pointer of a newer QRMI. Upgrade, or import the image again.`);
  const damaged = (why: string): never => {
    throw new QrmiError("invalid_input", `${file} is a damaged pointer: ${why}. Import the image again.`);
  };
  if (first !== FIRST_LINE) damaged(`its first line is not ${FIRST_LINE}`);
  const field = (name: string, form: RegExp): string => {
    const value = lines.find((line) => line.startsWith(`${name}=`))?.slice(name.length + 1) ?? "";
    return form.test(value) ? value : damaged(`it has no valid line "${name}="`);
  };
  const pointer = {
    key: field("image-config-sha256", /^[0-9a-f]{64}$/),
    manifestDigest: field("manifest-digest", DIGEST),
    architecture: field("arch", /^[\w/]+$/),
    uri: field("uri", /./),
  };
  // It comes last, so it shows that the URI is whole.
  field("imported", /./);
  return pointer;
}
