/** From the name of an image to a squashfs file or a digest. */
import { mergeWhole } from "./merge.js";
import { withMerger, withSource } from "./open.js";
import { type OutputOptions, writeOutput } from "./output.js";
import { parsePlatform } from "./platform.js";
import { parseReference } from "./reference.js";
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
    await withMerger(reference, platform, work, async (merger) =>
      squashListing(await mergeWhole(merger), draft, squasher, work),
    );
  });
}

/** That of the architecture's manifest, not of the index. */
export async function imageDigest(uri: string, { architecture }: PullOptions, work: Work): Promise<string> {
  return withSource(parseReference(uri), parsePlatform(architecture), work, async ({ digest }) => digest);
}
