/** What an image or a registry says of itself. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { OpenFiles } from "../../src/containers/image/layers/bytes.js";
import { selectManifest } from "../../src/containers/image/manifest.js";
import { mergeWhole, openMerger } from "../../src/containers/image/merge.js";
import { parsePlatform } from "../../src/containers/image/platform.js";
import { parseImageRecord, RECORD_PATH } from "../../src/containers/image/record.js";
import { parseChallenges } from "../../src/containers/registry/challenge.js";
import { readSettings } from "../../src/containers/settings.js";
import { encodeVenvRecord, readVenvRecord } from "../../src/containers/venv/record.js";
import { QrmiError } from "../../src/core/errors.js";
import { ARCHITECTURE, buildImage, buildIndex, digestOf, partsOf, squashImage } from "../containers/images.js";
import { containersAreMissing } from "../containers/rig.js";
import { scratch, scratchInMemory } from "../support/scratch.js";
import { AWKWARD, AWKWARD_IN_JSON } from "./awkward.js";
import { damaged, damagedText, FUZZING, reshaped, runs } from "./runs.js";

const TEXTS = [...AWKWARD, ...AWKWARD_IN_JSON];
const DEEP = `${"[".repeat(20_000)}${"]".repeat(20_000)}`;

const oddJson = (sample: unknown) =>
  fc.oneof(
    reshaped(sample, ["DEEP", ...TEXTS]).map((value) => Buffer.from(JSON.stringify(value).replace('"DEEP"', DEEP))),
    damaged([JSON.stringify(sample)], ["\\u0000", "../", "null", '"', "{", "sha512:"]),
  );

/** Undefined for a refusal that is explained. */
const unlessRefused = <T>(work: () => T | Promise<T>) =>
  Promise.resolve()
    .then(work)
    .catch((error) => (error instanceof QrmiError ? undefined : Promise.reject(error)));

test("an odd index or manifest is refused, or leads only to well-formed digests", FUZZING, async () => {
  const image = buildImage({ layers: [[{ name: "f" }]] });
  const index = buildIndex({ "linux/other": image, [`linux/${ARCHITECTURE}`]: buildIndex({ "": image }) });
  const known = new Map(partsOf(index).map(({ digest, bytes }) => [digest, bytes]));
  const select = async (bytes: Buffer) => {
    const asked: string[] = [];
    const found = await unlessRefused(() =>
      selectManifest({ digest: digestOf(bytes), bytes }, parsePlatform(), async ({ digest }) => {
        asked.push(digest);
        return known.get(digest) ?? bytes;
      }),
    );
    // They become parts of URLs and names of files.
    for (const digest of [...asked, ...(found ? [found.config, ...found.layers].map((each) => each.digest) : [])])
      expect(digest).toMatch(/^sha(256|512):[0-9a-f]+$/);
    return found;
  };
  expect(await select(index.bytes)).toMatchObject({ digest: image.digest });
  const documents = fc.oneof(...[index, image].map(({ bytes }) => oddJson(JSON.parse(String(bytes)))));
  await fc.assert(
    fc.asyncProperty(documents, async (bytes) => void (await select(bytes))),
    runs(200),
  );
});

const CONFIG = {
  os: "linux",
  created: "2020-01-01T00:00:00Z",
  rootfs: { diff_ids: [] },
  history: [{ comment: "x" }],
  config: { Env: ["A=b"], Cmd: ["sh"], WorkingDir: "/work", Volumes: { "/data": {} }, Labels: { a: "b" } },
};

function merger() {
  const work = { settings: readSettings({ HOME: scratch(), ENROOT_SYSCONF_PATH: scratch() }) };
  return async (bytes: Buffer) => {
    const source = { digest: "", config: async () => ({ digest: digestOf(bytes), bytes }), layers: [] };
    return mergeWhole(await openMerger("image", source, parsePlatform(), new OpenFiles(), work));
  };
}

test("an odd config is refused, or gives possible folders and a record that reads back", FUZZING, async () => {
  const merge = merger();
  const property = fc.asyncProperty(oddJson(CONFIG), async (bytes) => {
    const listing = await unlessRefused(() => merge(bytes));
    if (!listing) return;
    for (const { path } of listing.folders) expect(path).not.toMatch(/\0|(^|\/)\.{0,2}(\/|$)/);
    const { member } = listing.leaves.find(({ path }) => `/${path}` === RECORD_PATH);
    const text = Buffer.alloc(member.size);
    await listing.layers[0].open().read(text, member.offset);
    expect(parseImageRecord(String(text), "image").id).toBe(digestOf(bytes));
  });
  await fc.assert(property, runs(200));
});

test.each([
  [JSON.stringify({ ...CONFIG, config: { WorkingDir: "/a\0b" } }), /"config.WorkingDir": it holds a NUL character/],
  [JSON.stringify({ ...CONFIG, config: { Volumes: { "/a\0b": {} } } }), /"config.Volumes.*NUL character/],
  [JSON.stringify(CONFIG).replace('"x"', DEEP), /is nested more than 100 deep/],
])("a config that could not be written out is refused: %#", async (text, reason) => {
  await expect(merger()(Buffer.from(text))).rejects.toThrow(reason);
});

test.skipIf(containersAreMissing())("a damaged superblock or venv record is refused or harmless", FUZZING, async () => {
  const file = squashImage(join(scratchInMemory(), "image"), [{ name: "f" }]);
  const whole = readFileSync(file);
  const record = { version: 1, path: "/env", python: "/usr/bin/python3", pythonVersion: "3.11" } as const;
  const [head, body, tail] = [whole.subarray(0, 96), whole.subarray(96), encodeVenvRecord(record, 0).subarray(-120)];
  const read = (parts: Buffer[]) => {
    writeFileSync(file, Buffer.concat(parts));
    return unlessRefused(() => readVenvRecord(file));
  };
  expect(await read([head, body, tail])).toEqual(record);
  const files = fc.oneof(
    damaged([head], ["enroot-zfs-image:"]).map((odd) => [odd, body, tail]),
    oddJson(record).map((odd) => [head, body, Buffer.from("\nqrmi-venv\n"), odd]),
  );
  const property = fc.asyncProperty(files, async (parts) => {
    const text = expect.any(String);
    const found = (await read(parts)) ?? record;
    expect(found).toEqual({ version: 1, path: expect.stringMatching(/^\//), python: text, pythonVersion: text });
  });
  await fc.assert(property, runs(200));
});

test("challenges are read back as they were written, and a damaged header still gives plain words", FUZZING, () => {
  const word = fc.stringMatching(/^[a-z][a-z_-]{0,6}$/);
  const value = fc.oneof(fc.constantFrom(...AWKWARD.filter((text) => !/[\r\n\u2028]/.test(text))), fc.string());
  const challenges = fc.array(fc.record({ scheme: word, parameters: fc.dictionary(word, value) }), { maxLength: 3 });
  const written = fc.property(challenges, fc.constantFrom(",", ", ", " ,\t"), (all, comma) => {
    const pair = ([name, text]: string[]) => `${name.toUpperCase()}="${text.replace(/["\\]/g, "\\$&")}"`;
    const header = all.map((each) => `${each.scheme} ${Object.entries(each.parameters).map(pair).join(comma)}`);
    expect(parseChallenges(header.join(comma))).toEqual(all);
  });
  fc.assert(written, runs(200));

  const sample = 'Basic realm=x, Bearer realm="https://auth.invalid/token",service="a\\"b",scope="r:a:pull,push"';
  const broken = fc.property(damagedText([sample], ['"', "\\", "=", ",", "__proto__="]), (header) => {
    for (const { scheme, parameters } of parseChallenges(header)) {
      expect([scheme, ...Object.keys(parameters)].join("")).toMatch(/^[a-z\d_-]+$/);
      expect(Object.getPrototypeOf(parameters)).toBe(Object.prototype);
    }
  });
  fc.assert(broken, runs(200));
});
