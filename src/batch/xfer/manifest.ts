/** The manifest of a transfer: a line of JSON for each object, in a fixed order. */
import { existsSync, renameSync } from "node:fs";
import { QrmiError } from "../../core/errors.js";
import { plural } from "../../core/wording.js";
import { runProgram } from "../../host/command.js";
import { writing } from "../../host/replace.js";
import { DirectStore } from "./direct.js";
import { hasFilter } from "./flags.js";
import { formatLocation, isOddKey, type Location } from "./location.js";
import { type Entry, SCHEMA } from "./manifest-lines.js";
import type { Listed, Rclone } from "./rclone.js";
import { withSorted } from "./sorted.js";

const MAX_KEY_BYTES = 1024;

export interface ManifestRequest {
  readonly source: Location;
  readonly dest: Location;
  readonly out: string;
  readonly flags: readonly string[];
  /** What to do with the keys that rclone cannot list. With a filter it must be said, as that is rclone's too. */
  readonly oddKeys?: "include" | "skip" | undefined;
  readonly onProgress: (progress: string) => void;
}

export interface Built {
  readonly objects: number;
  readonly bytes: number;
  readonly odd: number;
}

/** A manifest never changes, so that a run can be audited and repeated. To build the same one again is no error. */
export async function buildManifest(request: ManifestRequest, rclone: Rclone): Promise<Built> {
  const { source, dest, out, flags } = request;
  const roots = { source: formatLocation(source), dest: formatLocation(dest) };
  const [from, to] = await Promise.all(
    [source, dest].map((each) => DirectStore.open(each, rclone, flags, process.env)),
  );
  const built = { objects: 0, bytes: 0, odd: 0 };

  const fill = async (add: (line: string) => void): Promise<void> => {
    if (isNested(`${roots.source}/`, `${roots.dest}/`) || (from && to && overlap(from, to)))
      throw new QrmiError(
        "invalid_input",
        `${roots.source} and ${roots.dest} overlap, so the copy could overwrite its own source.`,
      );
    const put = ({ path, size, mtime, md5 }: Listed): void => {
      if (to && Buffer.byteLength(dest.prefix + path) > MAX_KEY_BYTES)
        throw new QrmiError(
          "invalid_input",
          `below ${roots.dest}, the key ${JSON.stringify(path)} would have over ${MAX_KEY_BYTES} bytes.`,
        );
      add(JSON.stringify({ schema: SCHEMA, ...roots, path, size, mtime, md5 } satisfies Entry));
      built.bytes += size;
      if (++built.objects % 1000 === 0) request.onProgress(`listing ${roots.source}: ${built.objects} objects`);
    };
    await rclone.list(source, flags, (object) => {
      if (!isOddKey(object.path)) put(object);
      else if (!from && request.oddKeys !== "skip") refuseOdd(object.path, "both remotes must be of type s3", "skip");
    });
    if (request.oddKeys === "skip") return;
    await from?.list((object) => {
      // The marker of the source's own folder is not in it.
      if (!isOddKey(object.path) || (object.path === "" && object.size === 0)) return;
      if (!to) refuseOdd(object.path, "both remotes must be of type s3", "skip");
      if (hasFilter(flags) && !request.oddKeys)
        refuseOdd(object.path, "your filter cannot be applied", "include or skip");
      built.odd += 1;
      put(object);
    });
  };

  try {
    await withSorted(out, fill, async (sorted) => {
      if (built.objects === 0)
        throw new QrmiError(
          "invalid_input",
          `there is no object below ${roots.source}/${hasFilter(flags) ? " that passes the filter" : ""}.`,
        );
      if (!existsSync(out)) return writing(out, () => renameSync(sorted, out));
      await runProgram("cmp", ["--silent", "--", sorted, out], { env: process.env, timeoutMs: 0 }).catch(() => {
        const found = plural(built.objects, "object");
        throw new QrmiError(
          "conflict",
          `${out} exists, and differs from this listing of ${found}. A manifest never changes: name another file.`,
        );
      });
    });
    return built;
  } finally {
    await Promise.all([from?.close(), to?.close()]);
  }
}

const isNested = (one: string, other: string): boolean => one.startsWith(other) || other.startsWith(one);

/** Two remotes can lead to one store. Where that has tenants, two users may each have a bucket of the same name. */
function overlap(from: DirectStore, to: DirectStore): boolean {
  return isNested(from.address, to.address) && (from.address !== to.address || from.user === to.user);
}

function refuseOdd(path: string, cause: string, choices: string): never {
  throw new QrmiError(
    "invalid_input",
    `rclone cannot handle the key ${JSON.stringify(path)}, so ${cause}. For all such keys, give --odd-keys ${choices}.`,
  );
}
