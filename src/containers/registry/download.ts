import { fstatSync, ftruncateSync } from "node:fs";
import { hasStatus, VendorFault } from "../../http/fault.js";
import { Digester } from "../image/content-digest.js";
import { hashExtent, writeAll } from "../image/layers/bytes.js";
import { badImage, type Descriptor } from "../image/manifest.js";
import type { Work } from "../image/work.js";
import { shown } from "./link.js";
import { patiently } from "./patience.js";
import type { Repository } from "./repository.js";

/** Completes the file `fd`, which may hold the blob's beginning, and verifies it. `onBytes` is told how much is here. */
export async function download(
  repository: Repository,
  { digest, size }: Descriptor,
  fd: number,
  work: Work,
  onBytes: (count: number) => void,
): Promise<void> {
  let have = fstatSync(fd).size;
  let isInherited = have > 0;
  let digester = await hashExtent({ fd, start: 0, size: have }, new Digester(digest), work.signal);
  const startOver = (): void => {
    ftruncateSync(fd, 0);
    [have, isInherited, digester] = [0, false, new Digester(digest)];
  };

  async function fetchRest(): Promise<void> {
    const range = have > 0 ? { range: `bytes=${have}-` } : undefined;
    const reply = await repository.get(`blobs/${digest}`, { ...range }, work.signal).catch((error) => {
      if (!range || !hasStatus(error, 416)) throw error;
    });
    const isRest = reply?.status === 206 && reply.header("content-range").startsWith(`bytes ${have}-`);
    if (!isRest) startOver();
    if (!reply || (range && reply.status === 206 && !isRest)) {
      reply?.discard();
      return fetchRest();
    }
    for await (const chunk of reply.body) {
      if (have + chunk.length > size)
        throw badImage(`${shown(reply.url)} has more than the ${size} bytes that the manifest gives.`);
      writeAll(fd, chunk, have);
      digester.add(chunk);
      have += chunk.length;
      onBytes(have);
    }
    if (have === size) return;
    const message = `${shown(reply.url)} has only ${have} of the ${size} bytes that the manifest gives.`;
    // A body of no stated length ends in the same way whether it is whole or not.
    throw reply.header("content-length") && !isRest ? badImage(message) : new VendorFault("broken", message);
  }

  for (;;) {
    if (have < size) await patiently(fetchRest, work, () => have);
    const actual = digester.finish();
    if (actual === digest && have === size) return;
    if (!isInherited) throw badImage(`the registry's copy is damaged: its bytes have the digest ${actual}.`);
    startOver();
  }
}
