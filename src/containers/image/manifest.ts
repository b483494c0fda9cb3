/** OCI's and Docker's JSON documents, and the way from a tag's document to one architecture's manifest. */
import { z } from "zod";
import { QrmiError } from "../../core/errors.js";
import { DIGEST, digestOf } from "./content-digest.js";
import { fits, type Platform, platformName } from "./platform.js";

/** Registries take manifests of up to 4 MiB. A config has no set limit. */
export const MAX_DOCUMENT_BYTES = 16 << 20;
const MAX_NESTING = 8;
/** A config is written out again, and JSON.stringify recurses. */
const MAX_JSON_DEPTH = 100;

export const MANIFEST_TYPES = [
  "application/vnd.oci.image.index.v1+json",
  "application/vnd.oci.image.manifest.v1+json",
  "application/vnd.docker.distribution.manifest.list.v2+json",
  "application/vnd.docker.distribution.manifest.v2+json",
];
const CONFIG_TYPES = /^application\/(vnd\.(oci\.image\.config|docker\.container\.image)\.v1\+json|octet-stream)$/;

const digest = z
  .string()
  .regex(DIGEST, { error: ({ input }) => `${JSON.stringify(input)} is no sha256 or sha512 digest` });
const optionalText = z
  .string()
  .nullish()
  .transform((text) => text || undefined);
/** Linux cannot pass it on. */
const NUL = "it holds a NUL character";
const hasNoNul = (text = ""): boolean => !text.includes("\0");
const words = z
  .array(z.string().refine(hasNoNul, NUL))
  .nullish()
  .transform((list) => list ?? []);
const platform = z.object({ os: optionalText, architecture: optionalText, variant: optionalText });

const descriptor = z.object({
  mediaType: optionalText,
  digest,
  size: z.int().nonnegative(),
  platform: platform.nullish(),
  annotations: z.record(z.string(), z.string()).nullish(),
});
export const indexSchema = z.object({ manifests: z.array(descriptor) });
const manifestSchema = z.object({ config: descriptor, layers: z.array(descriptor).nullish() });

export const configSchema = platform.extend({
  created: optionalText,
  rootfs: z.object({ diff_ids: z.array(digest).nullish() }),
  config: z
    .object({
      Env: words,
      Entrypoint: words,
      Cmd: words,
      WorkingDir: optionalText.refine(hasNoNul, NUL),
      Volumes: z
        .record(z.string(), z.unknown())
        .refine((paths) => Object.keys(paths).every((path) => hasNoNul(path)), NUL)
        .nullish(),
      Labels: z.record(z.string(), z.string().nullable()).nullish(),
    })
    .nullish(),
});

export type Descriptor = z.infer<typeof descriptor>;
export type ImageConfig = z.infer<typeof configSchema>;

export interface Document {
  readonly digest: string;
  readonly bytes: Buffer;
}

export interface Manifest {
  readonly digest: string;
  readonly config: Descriptor;
  readonly layers: readonly Descriptor[];
}

export function badImage(message: string): QrmiError {
  return new QrmiError("invalid_input", message);
}

export function parseDocument<T>(schema: z.ZodType<T>, bytes: Buffer, what: string): T {
  let json: unknown;
  try {
    json = JSON.parse(bytes.toString());
  } catch {
    throw badImage(`${what} is not JSON.`);
  }
  if (isDeeper(json, MAX_JSON_DEPTH)) throw badImage(`${what} is nested more than ${MAX_JSON_DEPTH} deep.`);
  const { data, error } = schema.safeParse(json);
  if (!error) return data;
  const [issue] = error.issues;
  throw badImage(`${what} is malformed at "${issue?.path.join(".")}": ${issue?.message}.`);
}

const isDeeper = (value: unknown, depth: number): boolean =>
  typeof value === "object" &&
  value !== null &&
  (depth === 0 || Object.values(value).some((part) => isDeeper(part, depth - 1)));

export function verified(bytes: Buffer, expected: string, what: string): Document {
  const actual = digestOf(bytes, expected);
  if (actual === expected) return { digest: actual, bytes };
  throw badImage(`the ${what} ${expected} is damaged: its bytes have the digest ${actual}.`);
}

export type Fetch = (descriptor: Descriptor) => Promise<Buffer>;

/** The kind of a document is told from its fields, as its media type is often absent and sometimes wrong. */
export async function selectManifest(top: Document, wanted: Platform, fetch: Fetch): Promise<Manifest> {
  const offered = new Set<string>();
  const seen = new Set<string>();

  async function search({ digest, bytes }: Document, depth: number): Promise<Manifest | undefined> {
    const fields = parseDocument(z.looseObject({}), bytes, `the manifest ${digest}`);
    if (fields.schemaVersion === 1) {
      throw badImage("it is in Docker's retired format, schema 1. Push it again with a current tool.");
    }
    if (!("manifests" in fields)) return asImage({ digest, bytes });
    if (depth > MAX_NESTING) throw badImage(`its indexes are nested more than ${MAX_NESTING} deep.`);
    const { manifests } = parseDocument(indexSchema, bytes, `the index ${digest}`);
    // Attestations are listed as images for "unknown/unknown".
    const images = manifests.filter((each) => each.platform?.architecture !== "unknown");
    for (const each of images) if (each.platform) offered.add(platformName(each.platform));
    const matching = images.filter((each) => each.platform && fits(each.platform, wanted));
    for (const each of [...matching, ...images.filter(({ platform }) => !platform)]) {
      if (seen.has(each.digest)) continue;
      seen.add(each.digest);
      const found = await search(verified(await fetch(each), each.digest, "manifest"), depth + 1);
      if (found) return found;
    }
    return undefined;
  }

  const manifest = await search(top, 0);
  if (manifest) return manifest;
  const others = offered.size > 0 ? `It has ${[...offered].join(", ")}; --arch chooses one.` : "Its index is empty.";
  throw badImage(`it has no image for ${platformName(wanted)}. ${others}`);
}

function asImage({ digest, bytes }: Document): Manifest {
  const { config, layers } = parseDocument(manifestSchema, bytes, `the manifest ${digest}`);
  if (config.mediaType && !CONFIG_TYPES.test(config.mediaType)) {
    throw badImage(`it is not a container image, but an artifact of type ${config.mediaType}.`);
  }
  const odd = layers?.find(({ mediaType = ".tar" }) => !/\.tar([.+](gzip|zstd))?$|octet-stream$/.test(mediaType));
  if (odd) throw badImage(`its layer ${odd.digest} is no file system that can be read, but ${odd.mediaType}.`);
  return { digest, config, layers: layers ?? [] };
}
