/** An OCI image as the content of a container. */
import { QrmiError } from "../../core/errors.js";
import { sha256 } from "../../host/digest.js";
import { writeFolder } from "../image/layers/folder-writer.js";
import { type Merger, mergeWhole } from "../image/merge.js";
import { withMerger } from "../image/open.js";
import { parsePlatform } from "../image/platform.js";
import type { Pointer } from "../image/pointer.js";
import { parseReference } from "../image/reference.js";
import type { Work } from "../image/work.js";
import type { Content, Recipe } from "./content.js";

const hexOf = (digest: string): string => /^sha256:(\w+)$/.exec(digest)?.[1] ?? sha256(digest);

export const keyOf = ({ id }: Merger): string => hexOf(id);

/** As OCI defines them, in hex. A layer means something else on another parent, so each stands for all below it too. */
export function chainIds(diffIds: readonly string[]): string[] {
  const ids: string[] = [];
  for (const diffId of diffIds) ids.push(ids.length > 0 ? sha256(`sha256:${ids.at(-1)} ${diffId}`) : hexOf(diffId));
  return ids;
}

function recipeOf(merger: Merger, work: Work): Recipe {
  return {
    write: async (root) => writeFolder(await mergeWhole(merger), root, work),
    chain: { ids: chainIds(merger.diffIds), stages: merger.stages },
  };
}

export function imageContent(source: string, merger: Merger, work: Work): Content {
  return { source, key: async () => keyOf(merger), withRecipe: (use) => use(recipeOf(merger, work)) };
}

/** The image is pulled again only if its template is not there. */
export function pointerContent(file: string, pointer: Pointer, work: Work): Content {
  const [reference, platform] = [parseReference(pointer.uri), parsePlatform(pointer.architecture)];
  const pinned = `\`qrun container load ${pointer.uri.replace(/@sha\d+:.*/, "")}@${pointer.manifestDigest}\``;
  const older = reference.kind === "registry" ? `, or get the old one with ${pinned}` : "";
  return {
    source: reference.uri,
    key: async () => pointer.key,
    withRecipe: (use) =>
      withMerger(reference, platform, work, (merger) => {
        if (keyOf(merger) === pointer.key) return use(recipeOf(merger, work));
        const moved = `its config has changed since ${file} was imported, and the template is gone`;
        throw new QrmiError("conflict", `${moved}. Import it again for the new image${older}.`);
      }),
  };
}
