import { execFileSync } from "node:child_process";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import type { Layer } from "../../src/containers/image/layers/layer.js";
import { listTree } from "../../src/containers/image/layers/listing.js";
import { membersOf } from "../../src/containers/image/layers/tar-reader.js";
import { Tree } from "../../src/containers/image/layers/tree.js";
import { removeTree } from "../../src/containers/store/draft.js";
import { QrmiError } from "../../src/core/errors.js";
import { treeOf, useDesk } from "../containers/image/desk.js";
import { buildImage, member, tar } from "../containers/images.js";
import { containersAreMissing } from "../containers/rig.js";
import { oddTar, withPax } from "./odd-tar.js";
import { damaged, FUZZING, runs } from "./runs.js";

const stacks = (outside: string) => fc.array(oddTar(outside), { minLength: 1, maxLength: 3 });
const sparse = (name: string, size: number, map: string, data = "", type = "0") =>
  withPax({ "GNU.sparse.size": `${size}`, "GNU.sparse.map": map }, member(name, type, Buffer.from(data), "target"));

async function listingOf(tars: Buffer[]) {
  const [tree, layers] = [new Tree(), [] as Layer[]];
  for (const bytes of tars) {
    const read = (into: Buffer, position: number) => bytes.subarray(position).copy(into);
    const members = [];
    for await (const each of membersOf({ read })) members.push(each);
    tree.apply(members);
    layers.push({ name: "", members, open: () => ({ read, close() {} }) });
  }
  return listTree(tree, layers);
}

test(
  "odd layers are refused, or give a list in which every name is new and lies in a real folder",
  FUZZING,
  async () => {
    let listed = 0;
    const property = fc.asyncProperty(stacks("/outside"), async (tars) => {
      const listing = await listingOf(tars).catch((error) =>
        error instanceof QrmiError ? null : Promise.reject(error),
      );
      if (!listing) return;
      listed++;
      const kinds = new Map([["", "folder"]]);
      for (const { path, links = [], member } of [...listing.folders, ...listing.leaves]) {
        expect(member.size).toBeLessThanOrEqual(member.type === "file" ? 1e11 : 0);
        for (const name of [path, ...links]) {
          const [, parent = "", last] = /^(?:(.+)\/)?([^/]*)$/s.exec(name) ?? [];
          expect([kinds.get(parent), kinds.has(name), /^\.{0,2}$|\0/.test(last)], name).toEqual([
            "folder",
            false,
            false,
          ]);
          kinds.set(name, member.type);
        }
      }
    });
    await fc.assert(property, runs(250));
    expect(listed).toBeGreaterThan(runs(25).numRuns);
  },
);

// Only root can read a tree that is closed to its owner.
describe.skipIf(containersAreMissing() || process.getuid?.() !== 0)("odd images, as an ordinary user", () => {
  const desk = useDesk();
  const isExplained = (error: Error) => void expect(error.message).not.toMatch(/^BUG/);
  const layout = (...layers: Buffer[][]) => `oci:${desk.layout({ layers: layers.map((each) => Buffer.concat(each)) })}`;
  const WAYS = {
    whole: (uri: string) => desk.load(uri),
    async inTurn(uri: string) {
      const root = join(desk.rig.paths.data, desk.fresh());
      await desk.call("applyInTurn", [uri, root]);
      return root;
    },
    squashed: (uri: string) => desk.importAndCreate(uri),
  };
  /** Its holes would take long to squash, and cannot be read into memory. */
  const isHuge = (root: string) => execFileSync("find", [root, "-size", "+16M"]).length > 0;

  test("each way of unpacking gives the same tree or a reason, and writes nothing outside", FUZZING, async () => {
    const outside = desk.rig.write({ victim: "safe" }, join(desk.rig.folder, "outside"));
    const changedAt = () => [outside, join(outside, "victim")].map((path) => statSync(path, { bigint: true }).ctimeNs);
    const before = changedAt();
    // A sync of the whole file system would wait for all other tests' files.
    const overlay = { ENROOT_STORAGE_BACKEND: "overlay", ...desk.standIn("sync", "") };
    let unpacked = 0;
    const property = fc.asyncProperty(stacks(outside), async (layers) => {
      const folder = desk.layout({ layers });
      const root = await WAYS.whole(`oci:${folder}`).catch(isExplained);
      if (root && !isHuge(root)) {
        unpacked++;
        const tree = treeOf(root, { times: true });
        expect(treeOf(await WAYS.inTurn(`oci:${folder}`), { times: true })).toEqual(tree);
        // For anyone but root, unsquashfs takes setuid and setgid off folders too.
        const plainMode = ([path, what]: string[]) => [path, path.endsWith("/") ? Number(`0o${what}`) & 0o1777 : what];
        const squashed = treeOf(await WAYS.squashed(`oci:${folder}`), { times: true });
        expect(Object.entries(squashed).map(plainMode)).toEqual(Object.entries(tree).map(plainMode));
      }
      await desk.load(`oci:${folder}`, overlay).then(() => expect(root).toBeDefined(), isExplained);
      expect([treeOf(outside), changedAt()]).toEqual([{ victim: "644 safe" }, before]);
      expect(readdirSync(desk.rig.paths.temp)).toEqual([]);
      for (const each of [folder, ...readdirSync(desk.rig.paths.data).map((name) => join(desk.rig.paths.data, name))])
        removeTree(each);
    });
    await fc.assert(property, runs(20));
    expect(unpacked).toBeGreaterThan(runs(1).numRuns);
  });

  test("a damaged archive or compressed stream gives the right files or a reason", FUZZING, async () => {
    const layer = tar([{ name: "f", content: "data".repeat(300) }]);
    const streams = (["gzip", "zstd"] as const).map((how) => buildImage({ layers: [layer], compression: [how] }).blobs);
    const [config] = streams[0];
    const saved = (packed: Buffer) =>
      tar([
        { name: "manifest.json", content: JSON.stringify([{ Config: "config", Layers: ["link"] }]) },
        { name: "config", content: config.bytes },
        { name: "layer", content: packed },
        { name: "link", symlink: "layer" },
      ]);
    const file = join(desk.rig.folder, "saved.tar");
    const archives = fc.oneof(damaged(streams.map(([, { bytes }]) => bytes)).map(saved), damaged([saved(layer)]));
    const load = async (bytes: Buffer) => {
      writeFileSync(file, bytes);
      return treeOf(await desk.load(`docker-archive:${file}`));
    };
    const right = await load(saved(layer));
    expect(Object.keys(right)).toEqual(["f"]);
    const property = fc.asyncProperty(archives, (bytes) =>
      load(bytes).then((tree) => void expect(tree).toEqual(right), isExplained),
    );
    await fc.assert(property, runs(30));
  });

  test("a file's holes cost no time and no room, up to a limit", async () => {
    const root = await desk.load(layout(sparse("holes", 9e10, "0,1,7,0,80000000000,2", "abc")));
    const { size, blocks } = statSync(join(root, "holes"));
    expect([size, blocks < 100]).toEqual([9e10, true]);
    expect(execFileSync("od", ["-An", "-c", "-j79999999999", "-N4", join(root, "holes")]).toString()).toMatch(
      /\\0 +b +c +\\0/,
    );
    expect(await desk.refusal(layout([...sparse("a", 6e10, "0,0"), ...sparse("b", 6e10, "0,0")]))).toMatch(
      /sparse files, up to "b", have more than 100 GB of holes/,
    );
  });

  test("a symlink that claims to be sparse does not end the image early", async () => {
    const uri = layout([...sparse("link", 2048, "0,0", "", "2"), ...member("later", "0", Buffer.from("here"))]);
    expect(treeOf(await WAYS.squashed(uri))).toEqual({ link: "-> target", later: "644 here" });
  });

  test("a layer that its archive stores as a sparse file is refused", async () => {
    const [config] = buildImage({ layers: [[]] }).blobs;
    const list = JSON.stringify([{ Config: "config", Layers: ["layer"] }]);
    const files = [member("manifest.json", "0", Buffer.from(list)), member("config", "0", config.bytes)];
    writeFileSync(
      join(desk.rig.folder, "sparse.tar"),
      Buffer.concat([...files.flat(), ...sparse("layer", 9e10, "0,0")]),
    );
    expect(await desk.refusal(`${desk.rig.folder}/sparse.tar`)).toMatch(/its file layer is stored as a sparse file/);
  });
});
