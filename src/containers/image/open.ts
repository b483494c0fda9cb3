/** From the name of an image to its source. */
import { OpenFiles } from "./layers/bytes.js";
import { about, type Merger, openMerger } from "./merge.js";
import type { Platform } from "./platform.js";
import type { Reference } from "./reference.js";
import { openArchive } from "./sources/archive.js";
import { openArchiveFiles } from "./sources/archive-files.js";
import { saveFromDaemon } from "./sources/daemon.js";
import type { ImageSource } from "./sources/source.js";
import type { Work } from "./work.js";

/** `use` also gets the digest of the manifest. */
export function withMerger<T>(
  reference: Reference,
  platform: Platform,
  work: Work,
  use: (merger: Merger, digest: string) => Promise<T>,
): Promise<T> {
  return withSource(reference, platform, work, async (source, files) =>
    use(await openMerger(reference.uri, source, platform, files, work), source.digest),
  );
}

export async function withSource<T>(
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
