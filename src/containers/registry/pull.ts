import { DIGEST, digestOf } from "../image/content-digest.js";
import type { OpenFiles } from "../image/layers/bytes.js";
import { type Descriptor, MANIFEST_TYPES, selectManifest, verified } from "../image/manifest.js";
import type { Platform } from "../image/platform.js";
import type { RegistryReference } from "../image/reference.js";
import { Slots } from "../image/slots.js";
import type { ImageSource, LayerBlob } from "../image/sources/source.js";
import { amount, type Work } from "../image/work.js";
import { download } from "./download.js";
import { LayerCache } from "./layer-cache.js";
import { readDocument } from "./link.js";
import { patiently } from "./patience.js";
import { Repository } from "./repository.js";

const ACCEPT = { accept: MANIFEST_TYPES.join(", ") };

export async function openInRegistry(
  reference: RegistryReference,
  platform: Platform,
  files: OpenFiles,
  work: Work,
): Promise<ImageSource> {
  const repository = new Repository(reference, work);
  const read = (path: string, headers = {}): Promise<{ bytes: Buffer; claimed: string }> =>
    patiently(async () => {
      const reply = await repository.get(path, headers);
      // The digest of a schema 1 manifest leaves out its signature.
      const isSigned = reply.header("content-type").includes("prettyjws");
      return { bytes: await readDocument(reply), claimed: isSigned ? "" : reply.header("docker-content-digest") };
    }, work);

  try {
    work.onProgress?.(`asking ${reference.host}`);
    const { bytes, claimed } = await read(`manifests/${reference.version}`, ACCEPT);
    const expected = [reference.version, claimed].find((each) => DIGEST.test(each)) ?? digestOf(bytes);
    const fetch = async (each: Descriptor): Promise<Buffer> => (await read(`manifests/${each.digest}`, ACCEPT)).bytes;
    const { digest, config, layers } = await selectManifest(verified(bytes, expected, "manifest"), platform, fetch);
    return {
      digest,
      config: async () => verified((await read(`blobs/${config.digest}`)).bytes, config.digest, "config"),
      layers: blobsOf(
        layers,
        repository,
        new LayerCache(work.settings.cachePath, files),
        new Slots(work.settings.maxConnections),
      ),
      close: () => repository.close(),
    };
  } catch (error) {
    await repository.close();
    throw error;
  }
}

function blobsOf(
  layers: readonly Descriptor[],
  repository: Repository,
  cache: LayerCache,
  connections: Slots,
): LayerBlob[] {
  const total = [...new Map(layers.map(({ digest, size }) => [digest, size])).values()].reduce((a, b) => a + b, 0);
  let done = 0;
  return layers.map((layer) => ({
    name: layer.digest,
    async fetch(work) {
      let counted = 0;
      const onBytes = (count: number): void => {
        [done, counted] = [done + count - counted, count];
        work.onProgress?.(`downloading layers: ${amount(done, total)}`);
      };
      // The connection is taken before the lock, so whoever holds a lock is never waiting for anything but bytes.
      const extent = await connections.run(() =>
        cache.get(layer, work, (fd) => download(repository, layer, fd, work, onBytes)),
      );
      onBytes(layer.size);
      return extent;
    },
  }));
}
