/** OCI layouts, and the archives of `docker save`. What the files are decides, whatever the URI calls them. */
import { z } from "zod";
import { DIGEST, Digester, digestOf } from "../content-digest.js";
import { type Extent, hashExtent, headOf } from "../layers/bytes.js";
import {
  badImage,
  type Descriptor,
  indexSchema,
  MAX_DOCUMENT_BYTES,
  parseDocument,
  selectManifest,
  verified,
} from "../manifest.js";
import type { Platform } from "../platform.js";
import type { ArchiveFiles } from "./archive-files.js";
import type { ImageSource } from "./source.js";

const NAME_ANNOTATIONS = ["io.containerd.image.name", "org.opencontainers.image.ref.name"];

const savedSchema = z.array(
  z.object({ Config: z.string(), RepoTags: z.array(z.string()).nullish(), Layers: z.array(z.string()).nullish() }),
);

export async function openArchive(
  find: ArchiveFiles,
  tag: string | undefined,
  platform: Platform,
): Promise<ImageSource> {
  const need = (name: string): Extent => {
    const extent = find(name);
    if (extent) return extent;
    throw badImage(`its file ${name} is missing.`);
  };
  const read = (name: string): Buffer => {
    const extent = need(name);
    if (extent.size > MAX_DOCUMENT_BYTES) throw badImage(`its file ${name} is too large to be a manifest or a config.`);
    return headOf(extent, extent.size);
  };
  if (find("index.json")) return inLayout({ need, read }, tag, platform);
  if (find("manifest.json")) return inSaved({ need, read }, tag);
  throw badImage("it has neither index.json nor manifest.json, so it is no OCI layout and not from `docker save`.");
}

interface Reader {
  need(name: string): Extent;
  read(name: string): Buffer;
}

async function inLayout({ need, read }: Reader, tag: string | undefined, platform: Platform): Promise<ImageSource> {
  const pathOf = ({ digest }: Descriptor): string => `blobs/${digest.replace(":", "/")}`;
  const { manifests } = parseDocument(indexSchema, read("index.json"), "index.json");
  const namesOf = (each: Descriptor): string[] => NAME_ANNOTATIONS.flatMap((key) => each.annotations?.[key] ?? []);
  const bytes = Buffer.from(JSON.stringify({ manifests: choose(manifests, namesOf, tag) }));
  const { digest, config, layers } = await selectManifest({ digest: "index.json", bytes }, platform, async (each) =>
    read(pathOf(each)),
  );
  return {
    digest,
    config: async () => verified(read(pathOf(config)), config.digest, "config"),
    layers: layers.map((layer) => ({
      name: layer.digest,
      async fetch({ signal }) {
        const extent = need(pathOf(layer));
        if (extent.size !== layer.size) throw badImage(`it has ${extent.size} bytes, and should have ${layer.size}.`);
        const actual = (await hashExtent(extent, new Digester(layer.digest), signal)).finish();
        if (actual !== layer.digest) throw badImage(`it is damaged: its bytes have the digest ${actual}.`);
        return extent;
      },
    })),
  };
}

/** Here layers have no digests of their own, and only the config's diff_ids vouch for them. */
function inSaved({ need, read }: Reader, tag: string | undefined): ImageSource {
  const images = parseDocument(savedSchema, read("manifest.json"), "manifest.json");
  const [image, other] = choose(images, ({ RepoTags }) => RepoTags ?? [], tag);
  if (!image || other) throw badImage(`it holds ${image ? "several images that have no tags" : "no image"}.`);
  const bytes = read(image.Config);
  const claimed = `sha256:${/[0-9a-f]{64}(?=(\.json)?$)/.exec(image.Config)?.[0]}`;
  const config = verified(bytes, DIGEST.test(claimed) ? claimed : digestOf(bytes), "config");
  const layers = (image.Layers ?? []).map((name) => ({ name, fetch: async () => need(name) }));
  return { digest: config.digest, config: async () => config, layers };
}

/** A tag may be given alone, or with as much of the name as tells the images apart. */
function choose<T>(images: readonly T[], namesOf: (image: T) => string[], tag: string | undefined): readonly T[] {
  const having = (test: (name: string) => boolean): T[] => images.filter((image) => namesOf(image).some(test));
  const names = (list: readonly T[]): string[] => [...new Set(list.flatMap((image) => namesOf(image).slice(0, 1)))];
  const exact = having((name) => name === tag);
  const loose = having((name) => [`/${tag}`, `:${tag}`, `/${tag}:latest`].some((end) => `/${name}`.endsWith(end)));
  const chosen = tag === undefined ? images : exact.length > 0 ? exact : loose;
  if (names(chosen).length > 1)
    throw badImage(`it holds several images. Add one as :TAG: ${names(chosen).join(", ")}.`);
  if (chosen.length > 0 || tag === undefined) return chosen;
  throw badImage(`it holds no image "${tag}", only ${names(images).join(", ") || "one with no tag"}.`);
}
