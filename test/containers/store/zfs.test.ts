/** What only the ZFS store has, on a real zfs-fuse pool. Root's commands reach it with no stand-in. */
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sha256 } from "../../../src/host/digest.js";
import { treeOf } from "../image/desk.js";
import { file } from "../image/random-stack.js";
import { buildImage, busybox } from "../images.js";
import { type Registry, startRegistry } from "../registry.js";
import { depotIsMissing, type Store } from "./depot.js";
import { useDepot } from "./use-depot.js";

describe.skipIf(depotIsMissing(["docker-registry"]))("the ZFS store", () => {
  const held = useDepot();
  let registry: Registry;
  beforeAll(async () => {
    registry = await startRegistry();
  });
  afterAll(() => registry.stop());
  const open = (options = {}) => held.depot.store("zfs", { user: held.depot.root, ...options });
  const get = (property: string, dataset: string) =>
    held.depot.asRoot("zfs", "get", "-H", "-o", "value", property, dataset);
  const inHome = (name: string) => join(held.depot.root.folder, name);
  /** Gives the stream of a container that has changed since it was cloned. */
  async function changedStream(store: Store, more: Parameters<typeof held.depot.image>[0] = []) {
    await store.create(held.depot.image([file("motd"), file("gone"), ...more]), "a+b");
    await store.user.sh(`cd ${store.path}/a+b; echo changed > motd; rm gone`);
    return store.call("exportContainer", "a+b", {
      output: join(held.depot.rig.paths.temp, `${held.depot.fresh("s")}.zfs`),
    });
  }

  test("a container is a clone of a read-only snapshot, and remove destroys only the clone", async () => {
    const [store, image] = [await open(), held.depot.image([file("motd")])];
    await store.create(image, "box");
    const template = `${store.dataset}/.templates/${sha256(readFileSync(image))}`;
    expect(await get("origin", `${store.dataset}/box`)).toBe(`${template}@pristine`);
    expect((await store.user.sh(`touch ${store.path}/.templates/${basename(template)}/new`)).stderr).toContain(
      "Read-only",
    );
    await expect(store.with({ ENROOT_STORAGE_BACKEND: "dir" }).call("remove", "box")).rejects.toThrow(
      "set ENROOT_STORAGE_BACKEND=zfs",
    );
    await store.call("remove", "box");
    expect((await store.contents()).filter((name) => name.startsWith("tank"))).toEqual([
      template,
      `${template}@pristine`,
    ]);
  });

  test("each layer is a clone of the one below, unless the chain is turned off", async () => {
    const [store, uri] = [await open(), held.depot.layout({ layers: [[file("a")], [file("b")]] })];
    const lineage = async (dataset: string): Promise<string[]> => {
      const origin = (await get("origin", dataset)).replace("@pristine", "");
      return origin === "-" ? [] : [origin.includes("/layer-") ? "layer" : "template", ...(await lineage(origin))];
    };
    await store.load(uri, "box");
    expect(await lineage(`${store.dataset}/box`)).toEqual(["template", "layer", "layer"]);
    const flat = (await open()).with({ ENROOT_ZFS_LAYER_CHAIN: "n" });
    await flat.load(uri, "box");
    expect([await lineage(`${flat.dataset}/box`), treeOf(flat.at("box"))]).toEqual([
      ["template"],
      treeOf(store.at("box")),
    ]);
  });

  test("import writes a pointer, which pulls again if its template is gone, and fails if the tag has moved", async () => {
    const image = buildImage({ layers: [[...busybox(), file("motd", "first")]] });
    const uri = await registry.push("app", "1", image);
    const store = (await open()).with({ ENROOT_ALLOW_HTTP: "y" });
    const pointer = inHome("app+1.sqsh");
    expect(await store.qrun("import", uri)).toMatchObject({ code: 0, stdout: `${pointer}\n` });
    expect(readFileSync(pointer, "utf8").split("\n")).toEqual([
      ...[
        "enroot-zfs-image:v1",
        `image-config-sha256=${image.blobs[0].digest.slice(7)}`,
        `manifest-digest=${image.digest}`,
      ],
      ...[expect.stringMatching(/^arch=\w+$/), `uri=${uri}`, expect.stringMatching(/^imported=\d{4}-.*Z$/), ""],
    ]);
    const asked = await registry.downloads(image.blobs[0].digest);
    await store.create(pointer, "warm");
    expect([await store.sh(pointer, "cat /motd"), await registry.downloads(image.blobs[0].digest)]).toEqual([
      "first",
      asked,
    ]);

    const evict = async (name: string) => [await store.call("remove", name), await store.call("pruneTemplates", {})];
    await evict("warm");
    await store.create(pointer, "again");
    const plain = await held.depot.store("dir", { user: held.depot.root });
    await plain.create(pointer, "copy");
    expect(treeOf(store.at("again"))).toEqual(treeOf(plain.at("copy")));
    expect((await plain.qrun("start", pointer)).stderr).toContain("is a pointer to an image, and no squashfs file");

    await evict("again");
    await registry.push("app", "1", buildImage({ layers: [[file("motd", "second")]] }));
    const refusal = await store.create(pointer, "moved").catch((error) => error.message);
    expect([refusal, await store.contents()]).toEqual([expect.stringContaining("its config has changed since"), []]);
    await store.load(/`qrun container load (\S+)`/.exec(refusal)?.[1] ?? "", "old");
    expect(treeOf(store.at("old")).motd).toBe("644 first");

    for (const [options, env] of [
      [{ format: "squashfs" }, {}],
      [{}, { ENROOT_ZFS_IMPORT_FORMAT: "squashfs" }],
    ])
      expect(
        readFileSync(await store.with(env).call("importFile", uri, { ...options, force: true }), "latin1"),
      ).toMatch(/^hsqs/);
  });

  test.each([
    ["enroot-zfs-image:v2\n", "is a pointer of a newer QRMI"],
    ["enroot-zfs-image:v1\nimage-config-sha256=../../x\n", 'it has no valid line "image-config-sha256="'],
    [
      `enroot-zfs-image:v1\nimage-config-sha256=${"a".repeat(64)}\nmanifest-digest=sha256:${"b".repeat(64)}\narch=amd64\nuri=oci:cu`,
      '"imported="',
    ],
  ])("the pointer %j is refused", async (text, message) => {
    writeFileSync(inHome("bad.sqsh"), text);
    await expect((await open()).create(inHome("bad.sqsh"), "x")).rejects.toThrow(message);
  });

  test("a stream carries the user's changes to another store, where its files become that user's", async () => {
    const adas = await open({ user: held.depot.ada });
    const stream = await changedStream(adas);
    const [roots, more] = [await open(), [file("su", "", { mode: 0o4755 }), { name: "disk", type: "4" }]];
    await roots.create(await changedStream(roots, more), "received");
    expect(treeOf(roots.at("received"))).toEqual({ motd: "644 changed\n", su: "755 " });
    expect((await adas.contents()).join()).not.toContain(".draft");
    for (const user of [held.depot.root, held.depot.bob]) {
      const store = await open({ user });
      for (const name of ["one", "two"]) await store.create(stream, name);
      expect([treeOf(store.at("two")), statSync(store.at("two", "motd")).uid]).toEqual([
        { motd: "644 changed\n" },
        user.uid,
      ]);
      expect(await store.templates()).toHaveLength(1);
    }
    expect((await adas.qrun("export", "--format=zfs", "a+b")).stdout).toBe(`${adas.user.folder}/a+b.zfs\n`);
    const plain = await held.depot.store("dir");
    await expect(plain.create(stream, "x")).rejects.toThrow(
      "is a ZFS stream, which only ENROOT_STORAGE_BACKEND=zfs reads",
    );
    await plain.create(held.depot.image([file("f")]), "x");
    await expect(plain.call("exportContainer", "x", { format: "zfs" })).rejects.toThrow(
      "need ENROOT_STORAGE_BACKEND=zfs",
    );
  });

  test("a pointer and a stream can each be bundled", async () => {
    const store = await open();
    const uri = held.depot.layout({ layers: [busybox(), [file("motd", "layered\n")]] });
    const pointer = await store.call("importFile", uri, { format: "pointer", output: "layered.sqsh" });
    const stream = await changedStream(store, busybox());
    for (const [image, text] of [
      [pointer, "layered\n"],
      [stream, "changed\n"],
    ]) {
      expect(await store.qrun("bundle", "-f", "-o", "made.run", image)).toMatchObject({ code: 0, stderr: "" });
      expect(await store.user.run("./made.run", ["cat", "/motd"])).toEqual({ code: 0, stdout: text, stderr: "" });
    }
  });

  test("a stream that is cut, altered, too large or more than plain is refused, and leaves the store as it was", async () => {
    const source = await open();
    const stream = await changedStream(source, [{ name: "large", content: randomBytes(5 << 20) }]);
    const whole = readFileSync(stream);
    await source.create(stream, "box");
    const sent = async (flags: string) => {
      await source.user.sh(
        `zfs snapshot ${source.dataset}/box@1; zfs snapshot ${source.dataset}/box@2; zfs send ${flags} ${source.dataset}/box@2 > other`,
      );
      return readFileSync(inHome("other"));
    };
    const store = await open({ size: "4M" });
    await store.create(held.depot.image([file("f")]), "box");
    const before = await store.contents();
    for (const [bytes, message] of [
      [whole.subarray(0, 1 << 20), "is cut short or damaged"],
      [whole.subarray(0, 40), "is cut short"],
      [Buffer.alloc(0), "is empty"],
      [Buffer.from("text ".repeat(99)), "is not a ZFS stream"],
      [await sent("-p"), "holds properties or several datasets"],
      [await sent("-i @1"), "holds only the changes since another snapshot"],
      [whole, "out of space"],
    ] as const) {
      writeFileSync(inHome("bad.zfs"), bytes);
      await expect(store.create(inHome("bad.zfs"), "box", true)).rejects.toThrow(message);
      expect(await store.contents()).toEqual(before);
    }
    writeFileSync(inHome("bad.zfs"), whole.fill(1, 2 << 20, (2 << 20) + 9));
    await expect(source.create(inHome("bad.zfs"), "x")).rejects.toThrow("is cut short or damaged");

    const [small, kept] = [await held.depot.store("dir", { size: "1M" }), await source.contents()];
    await expect(source.call("exportContainer", "box", { output: `${small.path}/x.zfs` })).rejects.toThrow(
      /cannot write .*x.zfs: no space left/,
    );
    expect([await small.contents(), await source.contents()]).toEqual([[], kept]);
  });

  test("a running container cannot be replaced; removed by force, it loses its name at once and its data later", async () => {
    const [store, image] = [await open(), held.depot.image(busybox())];
    for (const name of ["a+b", "plain"]) {
      await store.create(image, name);
      const running = store.begin("start", "--rw", name, "sh", "-c", "touch /mine; echo up; read _; ls /mine");
      await running.printed(/up/);
      await expect(store.create(image, name, true)).rejects.toThrow("is still in use");
      expect(existsSync(store.at(name, "mine"))).toBe(true);
      await store.call("remove", name);
      expect((await store.qrun("list")).stdout).toBe("");
      await expect(store.create(image, name)).rejects.toThrow("is still in use");
      running.child.stdin?.end("\n");
      expect((await running.done).stdout).toBe("up\n/mine\n");
    }
    await store.call("pruneTemplates", {});
    expect(await store.contents()).toEqual([]);
  });

  test.each([
    ["fails", 'echo "cannot create: out of space" >&2; exit 1'],
    ["is killed", "kill -9 $PPID; exit 1"],
  ])("if a replacement %s at its last step, the old container comes back with its changes", async (_, fault) => {
    const [store, image] = [await open(), held.depot.image([file("motd")])];
    await store.create(image, "a+b");
    writeFileSync(store.at("a+b", "motd"), "mine");
    const [before, bin] = [await store.contents(), join(held.depot.rig.folder, held.depot.fresh("bin"))];
    held.depot.rig.write({ zfs: `#!/bin/sh\n[ $1 != clone ] || { ${fault}; }\nexec /usr/sbin/zfs "$@"` }, bin);
    expect(
      (await store.with({ PATH: `${bin}:${store.user.env.PATH}` }).qrun("create", "-f", "-n", "a+b", image)).code,
    ).not.toBe(0);
    await store.templates();
    expect([await store.contents(), treeOf(store.at("a+b"))]).toEqual([before, { motd: "644 mine" }]);
  });

  test("a template that is busy, or has a clone outside the store, is passed over and stays whole", async () => {
    const [store, image] = [await open(), held.depot.image([file("motd")])];
    await store.create(image, "box");
    await store.call("remove", "box");
    const [folder, template] = [store.path, store.dataset].map(
      (top) => `${top}/.templates/${sha256(readFileSync(image))}`,
    );
    const shell = store.user.start("sh", ["-c", `cd ${folder}; echo up; read _`]);
    await shell.printed(/up/);
    expect((await store.call("pruneTemplates", {})).bytes).toBe(0);
    await shell.kill();
    await held.depot.asRoot("zfs", "clone", `${template}@pristine`, "tank/outside");
    expect((await store.call("pruneTemplates", {})).bytes).toBe(0);
    await store.create(image, "box");
    expect([store.notes, treeOf(store.at("box"))]).toEqual([[], { motd: "644 motd" }]);
  });

  test("a container that was left unmounted is mounted again, by a start and by an export too", async () => {
    const store = await open();
    await store.create(held.depot.image([...busybox(), file("motd")]), "box");
    const unmount = () => store.user.sh(`zfs unmount ${store.dataset}/box; mkdir -p ${store.path}/box`);
    await unmount();
    expect(await store.sh("box", "cat /motd", "--rw")).toBe("motd");
    await unmount();
    expect(treeOf(await store.exported("box"))).toHaveProperty("motd");
  });

  test("a dataset that qrun did not make, or a user's store below root's, is never removed or replaced", async () => {
    const [store, image] = [await open(), held.depot.image([file("motd")])];
    await store.user.sh(`zfs create ${store.dataset}/thesis; zfs create -p ${store.dataset}/ada/hers`);
    const before = await store.contents();
    for (const [name, why] of [
      ["ada", "has datasets of its own"],
      ["thesis", "qrun did not make"],
    ]) {
      await expect(store.call("remove", name)).rejects.toThrow(why);
      await expect(store.create(image, name, true)).rejects.toThrow(why);
    }
    expect(await store.contents()).toEqual(before);
  });

  test("the overlay store is refused a data path while that has ZFS's templates", async () => {
    const [store, image] = [await open(), held.depot.image([file("motd")])];
    const overlay = store.with({ ENROOT_STORAGE_BACKEND: "overlay" });
    await store.create(image, "box");
    const before = await store.contents();
    await expect(overlay.create(image, "other")).rejects.toThrow("has templates of ENROOT_STORAGE_BACKEND=zfs");
    await expect(overlay.call("pruneTemplates", {})).rejects.toThrow("has templates of");
    expect(await store.contents()).toEqual(before);
    await store.call("remove", "box");
    await store.call("pruneTemplates", {});
    expect(await overlay.create(image, "other")).toBe("other");
  });
});
