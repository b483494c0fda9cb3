import { execFileSync } from "node:child_process";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { readVenvRecord } from "../../../src/containers/venv/record.js";
import { PYTHON } from "../../support/processes.js";
import { eventually } from "../../support/scratch.js";
import { buildImage, squashImage, tar, writeLayout } from "../images.js";
import { containersAreMissing } from "../rig.js";
import { treeOf, useDesk } from "./desk.js";

const layersOf = (content: string) => [[{ name: "mark", content }, { name: "gone" }], [{ name: ".wh.gone" }]];

describe.skipIf(containersAreMissing(["skopeo"]))("images on this machine", () => {
  const desk = useDesk();
  const markOf = async (uri: string, env = {}) => Object.values(treeOf(await desk.load(uri, env))).join();
  const at = (name: string) => join(desk.rig.home, name);
  const squashed = (entries: Parameters<typeof tar>[0]) =>
    desk.rig.give(squashImage(at(`${desk.fresh()}.sqsh`), entries));
  const listing = (file: string) =>
    execFileSync("unsquashfs", ["-lln", "-d", "", file], { encoding: "utf8" })
      .trim()
      .split("\n")
      .map((line) => line.replace(/ +\d+ \S+ \d\d:\d\d/, ""));

  test("skopeo's two kinds of archive are read, also when compressed, and so is what a daemon saves", async () => {
    const layout = desk.layout({ layers: layersOf("one") });
    for (const target of ["oci-archive:oci.tar:v1", "docker-archive:saved.tar:team/app:v1"]) {
      const options = ["--insecure-policy", "--tmpdir", desk.rig.home, "copy", "--quiet"];
      expect(await desk.rig.user.run("skopeo", [...options, `oci:${layout}`, target])).toMatchObject({ code: 0 });
    }
    desk.rig.write({ "saved.tgz": gzipSync(readFileSync(at("saved.tar"))) });
    for (const uri of [
      "oci-archive:oci.tar",
      "oci-archive://oci.tar:v1",
      "docker-archive:saved.tar:app:v1",
      "saved.tgz",
    ]) {
      expect(await markOf(uri)).toBe("644 one");
    }
    // Stand-ins for the two programs, which need a daemon or privileges.
    const saving = (file: string) =>
      `[ "$*" = "save team/app:v1" ] && exec cat ${file}; echo "No such image: $2" >&2; exit 1`;
    const docker = desk.standIn("docker", saving("saved.tar"));
    expect(await desk.call("importImage", ["dockerd://team/app:v1", {}], docker)).toBe(at("team+app+v1.sqsh"));
    expect(await desk.call("readPackedRecord", [at("team+app+v1.sqsh")])).toMatchObject({
      source: "dockerd://team/app:v1",
    });
    expect(await markOf("podman://team/app:v1", desk.standIn("podman", saving("oci.tar")))).toBe("644 one");
    expect(await desk.refusal("dockerd://other", docker)).toBe(
      "dockerd://other: `docker save` failed: No such image: other.",
    );
    await expect(desk.load("podman://other", { PATH: "/nowhere" })).rejects.toThrow("podman is not on the PATH");
  });

  test("a layout of several images needs a tag, and a damaged one is named", async () => {
    const [one, two] = [buildImage({ layers: layersOf("one") }), buildImage({ layers: layersOf("two") })];
    const layout = writeLayout(join(desk.rig.folder, "two"), one, { next: two });
    expect(await markOf(`oci:${layout}:next`)).toBe("644 two");
    expect(await desk.refusal(`oci:${layout}`)).toContain("several images. Add one as :TAG: latest, next");
    expect(await desk.refusal(`oci:${layout}:last`)).toContain('no image "last", only latest, next');
    const { digest, bytes } = two.blobs[1];
    writeFileSync(join(layout, "blobs", ...digest.split(":")), Buffer.from(bytes).fill(1, 4, 5));
    expect(await desk.refusal(`oci:${layout}:next`)).toContain(`layer ${digest}: it is damaged`);
    desk.rig.write({ "root.tar": tar([{ name: "bin/" }]) });
    expect(await desk.refusal("root.tar")).toContain("neither index.json nor manifest.json");
    expect(await desk.refusal("oci:absent")).toBe(`${at("absent")}: cannot read it: no such file or directory.`);
    expect(await desk.refusal(`oci:${layout}:latest`, {}, { output: "/proc/x.sqsh" })).toContain(
      "cannot write /proc/x.sqsh",
    );
    expect(await desk.refusal(`oci:${layout}:latest`, {}, { output: "/dev/null", force: true })).toContain(
      "not a plain file",
    );
  });

  test("create keeps modes, passes over devices, and replaces a container only with a whole one", async () => {
    const first = squashed([
      { name: "open", content: "1", mode: 0o666 },
      { name: "dev/null", type: "3" },
      { name: "ro/", mode: 0o555 },
      { name: "ro/f" },
    ]);
    const create = (file: string, options = {}, env = {}) =>
      desk.call("createContainer", [file, { name: "c", ...options }], env);
    const root = join(desk.rig.paths.data, await create(first));
    const tree = { open: "666 1", "dev/": "755", "ro/": "555", "ro/f": "644 " };
    expect(treeOf(root)).toEqual(tree);
    await expect(create(first)).rejects.toMatchObject({ code: "conflict" });
    for (const name of ["a/b", "..", ".x", ""])
      await expect(create(first, { name })).rejects.toThrow("cannot name a container");

    const bad = squashed([{ name: "f", content: "data ".repeat(99_999) }]);
    writeFileSync(bad, readFileSync(bad).fill(7, 110, 140));
    await expect(create(bad, { force: true })).rejects.toThrow(new RegExp(`cannot unpack ${bad}: \\D.* is damaged`));
    await expect(create("oci:layout")).rejects.toThrow("`qrun container load` takes such a name");
    expect(await desk.refusal(first)).toContain("is a squashfs file already");
    truncateSync(bad, 200);
    await expect(create(bad, { force: true })).rejects.toThrow(`${bad} is cut short`);
    await expect(create(PYTHON, { force: true })).rejects.toThrow("is not a squashfs file");
    expect(treeOf(root)).toEqual(tree);
    await create(squashed([{ name: "second" }]), {}, { ENROOT_FORCE_OVERRIDE: "y" });
    expect(treeOf(root)).toEqual({ second: "644 " });
    expect(readdirSync(desk.rig.paths.data).filter((name) => name.startsWith("."))).toEqual([]);
  });

  test("a create that is stopped leaves no container", async () => {
    const data = join(desk.rig.home, "data");
    const slow = desk.standIn(
      "unsquashfs",
      'while [ "$1" != -d ]; do shift; done; mkdir -p "$2/shut/in"; chmod 0 "$2/shut"; touch begun; exec sleep 100',
    );
    const running = desk.rig.startQrun(["container", "create", squashed([{ name: "f" }])], {
      ...slow,
      ENROOT_DATA_PATH: data,
    });
    await eventually(() => existsSync(at("begun")));
    expect([(await running.kill("SIGTERM")).code, readdirSync(data)]).toEqual([143, []]);
  });

  test("export gives all files to root, reads closed ones, and leaves out stubs and enroot's own", async () => {
    const root = desk.rig.write(
      {
        ".lock": "",
        ".enroot/x": "",
        "a/.lock": "",
        "shut/secret": "s",
        "stub [1]/file": "",
        "stub 1": "",
        shadow: "x",
      },
      join(desk.rig.paths.data, "e"),
    );
    await desk.rig.user.sh(`cd ${root}; chmod 0 shadow shut/secret shut stub\\ \\[*/file stub\\ \\[*`);
    expect(listing(await desk.call("exportContainer", ["e", {}]))).toEqual([
      ...["drwxr-xr-x 0/0 ", "drwxr-xr-x 0/0 /a", "-rw-r--r-- 0/0 /a/.lock", "---------- 0/0 /shadow"],
      ...["d--------- 0/0 /shut", "---------- 0/0 /shut/secret", "-rw-r--r-- 0/0 /stub 1"],
    ]);
    await expect(desk.call("exportContainer", ["e", {}])).rejects.toThrow("e.sqsh exists");
    await expect(desk.call("exportContainer", ["absent", {}])).rejects.toThrow('there is no container "absent"');
  });

  test("remove asks, follows no symlink, and spares a container that is running", async () => {
    const { rig } = desk;
    const env = { ENROOT_DATA_PATH: at("removable") };
    const made = await rig.user.sh(
      "mkdir -p kept removable/a/shut/in removable/b; touch kept/f; ln -s ~/kept removable/a/link; chmod 0 removable/a/shut",
    );
    expect(made.code).toBe(0);
    const asked = await rig.user.sh("printf 'y\\nn\\n' | qrun container remove a .. b", env);
    expect(asked).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/a\? \[y\/N\].*b\? \[y\/N\].*no container "\.\."/s),
    });
    expect((await rig.qrun(["container", "remove", "b"], env)).stderr).toContain("Use --force");
    expect([readdirSync(at("removable")), readdirSync(at("kept"))]).toEqual([["b"], ["f"]]);

    const root = rig.container("busy");
    const running = rig.startQrun(["container", "start", "busy", "sh", "-c", "echo up; exec cat"]);
    await running.printed(/up/);
    const refused = await rig.user.sh("yes | qrun container remove busy");
    expect([refused.stderr, existsSync(root)]).toEqual([
      expect.stringContaining(`is running as process ${running.child.pid}`),
      true,
    ]);
    await running.kill();
  });

  test("a packed environment knows its path and its Python, and has its bytecode", async () => {
    const { rig } = desk;
    expect(await rig.user.run(PYTHON, ["-m", "venv", "--without-pip", "my env"])).toMatchObject({ code: 0 });
    const [version] = readdirSync(at("my env/lib"));
    rig.write({
      [`my env/lib/${version}/site-packages/module.py`]: "x = 1\n",
      [`my env/lib/${version}/site-packages/broken.py`]: "def",
    });
    const packed = await rig.qrun(["venv", "pack", "my env/"], { SOURCE_DATE_EPOCH: "1" });
    expect(packed).toMatchObject({ code: 0, stdout: `${at("my env.sqsh")}\n` });
    const record = {
      version: 1,
      path: at("my env"),
      python: realpathSync(PYTHON),
      pythonVersion: expect.stringContaining(version.slice(6)),
    };
    expect(readVenvRecord(at("my env.sqsh"))).toEqual(record);
    expect(statSync(at("my env.sqsh")).size % 4096).toBe(0);
    const root = join(rig.paths.data, await desk.call("createContainer", [at("my env.sqsh"), {}]));
    expect(treeOf(root)).toEqual(treeOf(at("my env")));
    const site = `lib/${version}/site-packages`;
    expect(readdirSync(join(root, site, "__pycache__"))).toEqual([expect.stringMatching(/^module\./)]);
    const secondsOf = (folder: string) => Math.floor(statSync(join(folder, site, "module.py")).mtimeMs / 1000);
    expect(secondsOf(root)).toBe(secondsOf(at("my env")));

    renameSync(at("my env"), at("moved"));
    const pack = (folder: string, options = {}) => desk.call("packVenv", [folder, { compile: false, ...options }]);
    expect((await pack("moved")).record).toEqual(record);
    expect(desk.notes[0]).toContain(`was built at ${at("my env")}`);
    await expect(pack("moved", { output: "moved/x.sqsh" })).rejects.toThrow("would lie inside the environment");
    chmodSync(at("moved/lib"), 0o555);
    await pack("moved", { compile: true, force: true });
    expect(desk.notes.join()).toContain(`you cannot write to ${at("moved/lib")}`);
    mkdirSync(at("plain"));
    await expect(pack("plain")).rejects.toThrow("is no Python environment");
    rig.write({ "conda/conda-meta/python-3.12.1-h0.json": "", "conda/bin/python": "" });
    expect((await pack("conda")).record).toEqual({
      version: 1,
      path: at("conda"),
      python: at("conda/bin/python"),
      pythonVersion: "3.12.1",
    });

    expect(readVenvRecord(squashed([{ name: "f" }]))).toBeUndefined();
    writeFileSync(
      at("newer"),
      readFileSync(at("moved.sqsh"), "latin1").replace('{"version":1', '{"version":2'),
      "latin1",
    );
    expect(() => readVenvRecord(at("newer"))).toThrow("newer QRMI");
  });
});
