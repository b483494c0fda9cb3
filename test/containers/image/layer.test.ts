import { createCipheriv } from "node:crypto";
import { fstatSync, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { OpenFiles } from "../../../src/containers/image/layers/bytes.js";
import { readLayer, Spool } from "../../../src/containers/image/layers/layer.js";
import { readSettings } from "../../../src/containers/settings.js";
import { scratch } from "../../support/scratch.js";
import { digestOf, tar } from "../images.js";

const MIB = 1 << 20;
const random = createCipheriv("aes-128-ctr", Buffer.alloc(16, 1), Buffer.alloc(16));

/** Random bytes span several of gunzip's inputs, and repeated ones fill several of its outputs from one. */
const ENTRIES = [MIB - 1024, 0, 1, 2 * MIB + 1, 511, 70_000].flatMap((size, index) => [
  { name: `random${index}`, content: random.update(Buffer.alloc(size)) },
  { name: `repeated${index}`, content: Buffer.alloc(3 * size, `text ${index}`) },
]);
const PLAIN = tar(ENTRIES);
const PACKED = Buffer.concat([PLAIN.subarray(0, MIB), PLAIN.subarray(MIB)].map((part) => gzipSync(part, { level: 1 })));

function read(blob: Buffer, { hasRoom = true, signal = undefined as AbortSignal | undefined } = {}) {
  const [folder, files] = [scratch(), new OpenFiles()];
  onTestFinished(() => files.closeAll());
  writeFileSync(join(folder, "blob"), blob);
  const fd = files.keep(openSync(join(folder, "blob"), "r"));
  const spool = new Spool(hasRoom ? folder : join(folder, "blob", "nowhere"), files);
  const work = { settings: readSettings({ HOME: folder, ENROOT_SYSCONF_PATH: folder }), signal };
  return readLayer("layer", { fd, start: 0, size: fstatSync(fd).size }, digestOf(PLAIN), spool, work);
}

describe("a gzip layer of many chunks", () => {
  test.each([
    ["when it is set aside", PACKED, true],
    ["when it is decompressed twice", PACKED, false],
    ["when it is padded with zeros", Buffer.concat([PACKED, Buffer.alloc(2 * MIB)]), true],
  ])("gives each file's own bytes %s", async (_, blob, hasRoom) => {
    const layer = await read(blob, { hasRoom });
    const [bytes, found] = [layer.open(), []];
    for (const { name, offset, size } of layer.members) {
      const content = Buffer.alloc(size);
      await bytes.read(content, offset);
      found.push([name, digestOf(content)]);
    }
    await bytes.close();
    expect(found).toEqual(ENTRIES.map(({ name, content }) => [name, digestOf(content)]));
  });

  test("is refused if it is cut short, or damaged in its last bytes", async () => {
    await expect(read(PACKED.subarray(0, 2 * MIB))).rejects.toThrow(/gzip stream is damaged: unexpected end/);
    const spoilt = Buffer.from(PACKED).fill(0, PACKED.length - 8, PACKED.length - 4);
    await expect(read(spoilt)).rejects.toThrow(/gzip stream is damaged: incorrect data check/);
  });

  test("stops with its signal's reason", async () => {
    const stop = new AbortController();
    const reading = read(PACKED, { signal: stop.signal });
    setImmediate(() => stop.abort(new Error("stopped")));
    await expect(reading).rejects.toThrow("stopped");
  });
});
