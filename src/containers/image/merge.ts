/** From a source's blobs to the listing of one root file system. */
import { setMaxListeners } from "node:events";
import { QrmiError } from "../../core/errors.js";
import type { OpenFiles } from "./layers/bytes.js";
import { type Layer, readLayer, Spool } from "./layers/layer.js";
import { type Listing, listTree } from "./layers/listing.js";
import { toBinary } from "./layers/tar-reader.js";
import { madeUp, Tree } from "./layers/tree.js";
import { badImage, configSchema, parseDocument } from "./manifest.js";
import { fits, type Platform, platformName } from "./platform.js";
import { type ImageRecord, RECORD_PATH } from "./record.js";
import { Slots } from "./slots.js";
import type { ImageSource, LayerBlob } from "./sources/source.js";
import { recordOf } from "./startup-files.js";
import type { Work } from "./work.js";

/** zlib works in Node's pool, which has this many threads. */
const MAX_READERS = 4;

/** Puts `subject` in front of the message of an error that we can explain. */
export function about(subject: string, error: unknown): unknown {
  return error instanceof QrmiError ? new QrmiError(error.code, `${subject}: ${error.message}`) : error;
}

/** An image whose config has been read, and none of its layers yet. */
export interface Merger {
  /** The digest of the config. */
  readonly id: string;
  readonly diffIds: readonly string[];
  /**
   * Reads the layers, and then lays them over each other. It yields after each, and last after one of our own with the
   * startup files. What it yields lists the tree as it is until the next turn.
   */
  stages(): AsyncGenerator<() => Listing>;
}

export async function mergeWhole(merger: Merger): Promise<Listing> {
  let last = (): Listing => listTree(new Tree(), []);
  for await (const list of merger.stages()) last = list;
  return last();
}

export async function openMerger(
  uri: string,
  source: ImageSource,
  platform: Platform,
  files: OpenFiles,
  work: Work,
): Promise<Merger> {
  const { digest: id, bytes } = await source.config();
  const config = parseDocument(configSchema, bytes, `the config ${id}`);
  const { os = "linux", architecture = platform.architecture } = config;
  if (os !== "linux") throw badImage(`it is an image for ${os}, not for Linux.`);
  if (!fits({ os, architecture }, { ...platform, variant: undefined })) {
    work.onWarning?.(`${uri} is an image for ${platformName(config)}, not for ${platformName(platform)}.`);
  }
  const diffIds = config.rootfs.diff_ids ?? [];

  async function* stages(): AsyncGenerator<() => Listing> {
    const layers = await readLayers(source.layers, diffIds, files, work);
    const tree = new Tree();
    for (const { name, members } of layers) {
      try {
        tree.apply(members);
      } catch (error) {
        throw about(`layer ${name}`, error);
      }
      yield () => listTree(tree, layers);
    }
    const record = recordOf(config, { source: uri, id, config: JSON.parse(bytes.toString()) });
    const mtime = Math.floor(Date.parse(config.created ?? "") / 1000) || 0;
    const top = startupLayer(record, mtime);
    tree.apply(top.members);
    for (const path of [record.workdir, ...record.volumes]) tree.ensureFolder(toBinary(path), mtime);
    yield () => listTree(tree, [...layers, top]);
  }
  return { id, diffIds, stages };
}

/** Each layer is read as soon as it is here, while others still arrive. The first failure stops all. */
async function readLayers(
  blobs: readonly LayerBlob[],
  diffIds: readonly string[],
  files: OpenFiles,
  outer: Work,
): Promise<Layer[]> {
  if (blobs.length !== diffIds.length) {
    throw badImage(`its manifest lists ${blobs.length} layers, but its config ${diffIds.length}.`);
  }
  const failure = new AbortController();
  const work = { ...outer, signal: AbortSignal.any([failure.signal, ...(outer.signal ? [outer.signal] : [])]) };
  setMaxListeners(0, work.signal);
  const spool = new Spool(work.settings.tempPath, files);
  const readers = new Slots(Math.min(work.settings.maxProcessors, MAX_READERS));
  const begun = new Map<string, Promise<Layer>>();
  let [fetched, finished] = [0, 0];
  const report = (): void => {
    if (fetched === begun.size) work.onProgress?.(`checking layers: ${finished} of ${begun.size}`);
  };

  async function read(blob: LayerBlob, diffId: string): Promise<Layer> {
    try {
      const extent = await blob.fetch(work);
      fetched++;
      report();
      const layer = await readers.run(() => readLayer(blob.name, extent, diffId, spool, work));
      finished++;
      report();
      return layer;
    } catch (error) {
      failure.abort(about(`layer ${blob.name}`, error));
      throw error;
    }
  }

  const layers = blobs.map((blob, index) => {
    const key = `${blob.name} ${diffIds[index]}`;
    const layer = begun.get(key) ?? read(blob, diffIds[index] ?? "");
    begun.set(key, layer);
    return layer;
  });
  await Promise.allSettled(layers);
  work.signal.throwIfAborted();
  return Promise.all(layers);
}

function startupLayer(record: ImageRecord, mtime: number): Layer {
  const texts = [
    ...Object.entries(record.generated).map(([name, text]) => [`/etc/${name}`, text] as const),
    [RECORD_PATH, `${JSON.stringify(record, null, 2)}\n`] as const,
  ];
  const data = Buffer.from(texts.map(([, text]) => text).join(""));
  let offset = 0;
  const written = texts.map(([name, text]) => {
    const member = madeUp(name, "file", { mtime, offset, size: Buffer.byteLength(text) });
    offset += member.size;
    return member;
  });
  // /etc/rc sources rc.local, and a distribution's own is meant for a machine's boot: many just say "exit 0".
  const members = [madeUp("/etc/.wh.rc.local", "file"), madeUp("/.wh..qrmi", "file"), ...written];
  return { name: "", members, open: () => ({ read: (into, position) => data.copy(into, 0, position), close() {} }) };
}
