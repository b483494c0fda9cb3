/** A file as the content of a container. */
import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { sha256 } from "../../host/digest.js";
import { Digester } from "../image/content-digest.js";
import { hashExtent } from "../image/layers/bytes.js";
import { readPointer } from "../image/pointer.js";
import { unpack } from "../image/squashfs/unpack.js";
import { checkSquashfs, headOfFile, kindOfHead } from "../image/superblock.js";
import type { Work } from "../image/work.js";
import type { Content } from "./content.js";

/** A squashfs file, a pointer or a ZFS stream. */
export async function fileContent(file: string, work: Work): Promise<Content> {
  const kind = kindOfHead(headOfFile(file));
  if (kind === "pointer") return (await import("./image-content.js")).pointerContent(file, readPointer(file), work);
  const isStream = kind === "stream" || (file.endsWith(".zfs") && headOfFile(file, 4).toString() !== "hsqs");
  if (isStream && work.settings.storageBackend === "zfs") (await import("./zfs/stream.js")).checkStreamFile(file);
  else if (isStream && kind !== "stream")
    throw new QrmiError("invalid_input", `${file} is named as a ZFS stream, which needs ENROOT_STORAGE_BACKEND=zfs.`);
  else checkSquashfs(file);

  const source = resolve(file);
  let hashed: string | undefined;
  const check = (): void => {
    if (hashed === undefined || hashed === fingerprintOf(source)) return;
    throw new QrmiError("invalid_input", `${file} was changed while it was being read. Try again.`);
  };
  const write = async (root: string): Promise<void> => {
    work.onProgress?.(`unpacking ${file}`);
    await unpack(source, root, work);
    check();
  };
  return {
    source,
    async key(digests) {
      hashed = fingerprintOf(source);
      const known = digests.recall(hashed);
      if (known) return known;
      const isSettled = isOlderThanATick(source);
      work.onProgress?.(`reading ${file}`);
      const key = await hashFile(source, work);
      check();
      if (isSettled) digests.remember(hashed, key);
      return key;
    },
    withRecipe: (use) => use({ write, ...(isStream && { stream: { file: source, check } }) }),
  };
}

/** No call can set a file's ctime, so every write changes this. */
function fingerprintOf(path: string): string {
  const { dev, ino, size, mtimeNs, ctimeNs } = statSync(path, { bigint: true });
  return sha256([dev, ino, size, mtimeNs, ctimeNs, headOfFile(path).toString("hex")].join());
}

/** A second write within one tick of the file system's clock would leave the times as they are. Lustre's is a second. */
function isOlderThanATick(path: string): boolean {
  const { ctimeNs, ctimeMs } = statSync(path, { bigint: true });
  return Date.now() - Number(ctimeMs) > (ctimeNs % 1_000_000_000n === 0n ? 2000 : 20);
}

async function hashFile(path: string, { signal }: Work): Promise<string> {
  const fd = openSync(path, "r");
  try {
    const digester = await hashExtent({ fd, start: 0, size: fstatSync(fd).size }, new Digester(), signal);
    return digester.finish().slice("sha256:".length);
  } finally {
    closeSync(fd);
  }
}
