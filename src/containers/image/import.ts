/** From the name of an image to a squashfs file, a container or a digest. */
import { openStore } from "../store/store.js";
import { OpenFiles } from "./layers/bytes.js";
import { writeFolder } from "./layers/folder-writer.js";
import type { Listing } from "./layers/listing.js";
import { about, mergeImage } from "./merge.js";
import { type OutputOptions, writeOutput } from "./output.js";
import { type Platform, parsePlatform } from "./platform.js";
import { parseReference, type Reference } from "./reference.js";
import { openArchive } from "./sources/archive.js";
import { openArchiveFiles } from "./sources/archive-files.js";
import { saveFromDaemon } from "./sources/daemon.js";
import type { ImageSource } from "./sources/source.js";
import { squashListing } from "./squashfs/from-listing.js";
import { findSquasher } from "./squashfs/squasher.js";
import type { Work } from "./work.js";

export interface PullOptions {
  /** By default this machine's. */
  readonly architecture?: string | undefined;
}

/** Gives the file's path. Whatever can be found wrong without a download is found first. */
export async function importImage(uri: string, options: PullOptions & OutputOptions, work: Work): Promise<string> {
  const [reference, platform] = [parseReference(uri), parsePlatform(options.architecture)];
  return writeOutput(options.output ?? `${reference.shortName}.sqsh`, options, work, async (draft) => {
    const squasher = await findSquasher(work);
    await withListing(reference, platform, work, (listing) => squashListing(listing, draft, squasher, work));
  });
}

export interface NameOptions {
  readonly name?: string | undefined;
  readonly force?: boolean | undefined;
}

/** Gives the container's name. */
export async function loadImage(uri: string, options: PullOptions & NameOptions, work: Work): Promise<string> {
  const [reference, platform] = [parseReference(uri), parsePlatform(options.architecture)];
  const { name = reference.shortName, force = work.settings.forceOverride } = options;
  const fill = (root: string): Promise<void> =>
    withListing(reference, platform, work, (listing) => writeFolder(listing, root, work));
  await openStore(work.settings).add(name, fill, { force });
  return name;
}

/** That of the architecture's manifest, not of the index. */
export async function imageDigest(uri: string, { architecture }: PullOptions, work: Work): Promise<string> {
  return withSource(parseReference(uri), parsePlatform(architecture), work, async ({ digest }) => digest);
}

function withListing(
  reference: Reference,
  platform: Platform,
  work: Work,
  use: (listing: Listing) => Promise<void>,
): Promise<void> {
  return withSource(reference, platform, work, async (source, files) =>
    use(await mergeImage(reference.uri, source, platform, files, work)),
  );
}

async function withSource<T>(
  reference: Reference,
  platform: Platform,
  work: Work,
  use: (source: ImageSource, files: OpenFiles) => Promise<T>,
): Promise<T> {
  const files = new OpenFiles();
  let source: ImageSource | undefined;
  try {
    source = await openSource(reference, platform, files, work);
    return await use(source, files);
  } catch (error) {
    work.signal?.throwIfAborted();
    throw about(reference.uri, error);
  } finally {
    await source?.close?.();
    files.closeAll();
  }
}

async function openSource(
  reference: Reference,
  platform: Platform,
  files: OpenFiles,
  work: Work,
): Promise<ImageSource> {
  switch (reference.kind) {
    case "registry":
      return (await import("../registry/pull.js")).openInRegistry(reference, platform, files, work);
    case "daemon":
      return openArchive(await saveFromDaemon(reference, files, work), undefined, platform);
    case "archive":
      return openArchive(await openArchiveFiles(reference.path, files, work), reference.tag, platform);
  }
}
