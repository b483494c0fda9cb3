import { on } from "node:events";
import type { Writable } from "node:stream";
import { createGunzip } from "node:zlib";
import { causeOf, codeOf } from "../../../core/errors.js";
import { badImage } from "../manifest.js";
import { startProgram } from "../program.js";
import type { Work } from "../work.js";
import { chunksOf, type Extent, headOf } from "./bytes.js";

/** Each hand-over between zlib's thread and ours leaves one of them idle for a moment. */
const STRIDE_BYTES = 1 << 20;

/** Media types are sometimes wrong, so the first bytes decide. A zstd stream may begin with a skippable frame. */
const MAGIC = {
  gzip: /^1f8b08/,
  zstd: /^(28b52ffd|5.2a4d18)/,
  xz: /^fd377a585a00/,
  bzip2: /^425a683[1-9]314159265359/,
};

export type Compression = keyof typeof MAGIC;

export function compressionOf(extent: Extent): Compression | undefined {
  const head = headOf(extent, 10).toString("hex");
  return (Object.keys(MAGIC) as Compression[]).find((name) => MAGIC[name].test(head));
}

/** Each chunk is valid only until the next is asked for. */
export function decompressed(extent: Extent, work: Work): AsyncGenerator<Buffer> {
  const compression = compressionOf(extent);
  if (!compression) return chunksOf(extent, work.signal);
  if (compression === "gzip") return gunzipped(extent, work);
  // Without --long, zstd refuses a stream whose window is over 128 MiB.
  return filtered([compression, "-dc", ...(compression === "zstd" ? ["--long=31"] : [])], extent, work);
}

async function* gunzipped(extent: Extent, work: Work): AsyncGenerator<Buffer> {
  // With room for a few chunks, zlib's thread goes on while this one hashes.
  const options = { chunkSize: STRIDE_BYTES, readableHighWaterMark: 2 * STRIDE_BYTES };
  // `feed` may fail when all has been read, and nothing else listens.
  const gunzip = createGunzip(options).on("error", () => {});
  feed(gunzip, extent, work).catch((error) => gunzip.destroy(error));
  try {
    // The stream's own iterator would copy the chunks that are waiting into one.
    for await (const [chunk] of on(gunzip, "data", { close: ["end"], highWaterMark: 2 })) yield chunk;
  } catch (error) {
    throw codeOf(error)?.startsWith("Z_") ? badImage(`its gzip stream is damaged: ${causeOf(error)}.`) : error;
  } finally {
    gunzip.destroy();
  }
}

async function* filtered(command: string[], extent: Extent, work: Work): AsyncGenerator<Buffer> {
  const { child, ended } = startProgram(command, work, { stdio: "pipe" });
  const { stdin, stdout } = child;
  try {
    if (stdin && stdout) {
      feed(stdin, extent, work).catch((error) => stdout.destroy(error));
      yield* stdout;
    }
    const { code, complaint } = await ended;
    if (code !== 0) throw badImage(`its ${command[0]} stream is damaged: ${complaint}.`);
  } finally {
    child.kill("SIGKILL");
    await ended;
  }
}

async function feed(sink: Writable, extent: Extent, { signal }: Work): Promise<void> {
  for await (const chunk of chunksOf(extent, signal, STRIDE_BYTES)) {
    // A sink that fails says why on its other side.
    if (await new Promise((resolve) => sink.write(chunk, resolve))) return;
  }
  sink.end();
}
