import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { treeOf, useDesk } from "../image/desk.js";
import { ARCHITECTURE, buildImage, buildIndex, busybox } from "../images.js";
import { REGISTRY_USER, type Registry, startRegistry } from "../registry.js";
import { containersAreMissing } from "../rig.js";

const PASSWORD = "open-sesame";
const HTTP = { ENROOT_ALLOW_HTTP: "y" };
const marked = (content: string | Buffer, more = {}) => buildImage({ layers: [[{ name: "mark", content }]], ...more });

describe.skipIf(containersAreMissing(["docker-registry", "htpasswd", "skopeo", "zstd"]))(
  "docker-registry, with a password",
  () => {
    const desk = useDesk();
    let registry: Registry;
    const container = (...args: string[]) => desk.rig.qrun(["container", ...args], HTTP);
    beforeAll(async () => {
      registry = await startRegistry({ password: PASSWORD });
      const line = `machine 127.0.0.1 login ${REGISTRY_USER} password $(echo ${PASSWORD})\n`;
      desk.rig.write({ ".credentials": line }, desk.rig.paths.config);
    });
    afterAll(() => registry.stop());

    test("an OCI image of gzip, zstd and plain layers is imported, created, changed, exported and removed", async () => {
      const layers = [
        [...busybox(), { name: "gone" }, { name: "dir/old" }, { name: "etc/rc.local", content: "exit 0\n" }],
        [{ name: ".wh.gone" }, { name: "dir/.wh..wh..opq" }],
        [{ name: "dir/new" }],
      ];
      const value = '"a${HOME}b"\nsecond';
      const config = {
        Env: ["PATH=/bin", `ODD=${value}`],
        WorkingDir: "/dir",
        Cmd: ["sh", "-c", 'ls . /gone; echo "$ODD"; true'],
      };
      const uri = await registry.push(
        "team/app",
        "1.0",
        buildImage({ layers, config, compression: ["gzip", "zstd", "none"] }),
      );
      const { home, paths } = desk.rig;
      expect(await container("import", uri)).toEqual({ code: 0, stdout: `${home}/team+app+1.0.sqsh\n`, stderr: "" });
      await expect(desk.call("importImage", [uri, {}])).rejects.toThrow(`${home}/team+app+1.0.sqsh exists`);
      expect(await container("create", "-n", "app", "team+app+1.0.sqsh")).toMatchObject({ code: 0 });
      const printed = { code: 0, stdout: `.:\nnew\n${value}\n` };
      expect(await container("start", "app")).toMatchObject(printed);
      // With no record, the image starts as enroot starts it: by its files in /etc.
      expect(await container("start", "--rw", "app", "rm", "-r", "/.qrmi")).toMatchObject({ code: 0 });
      expect(await container("export", "app")).toMatchObject({ code: 0, stdout: `${home}/app.sqsh\n` });
      expect(await container("start", "app.sqsh")).toMatchObject(printed);
      expect(await container("remove", "-f", "app")).toEqual({ code: 0, stdout: "", stderr: "" });
      expect([readdirSync(paths.data), readdirSync(paths.temp)]).toEqual([[], []]);
    });

    test("an index gives each architecture's image and digest, also when nested", async () => {
      const [native, foreign] = [marked("native"), marked("foreign", { architecture: "s390x" })];
      const inner = buildIndex({
        [`windows/${ARCHITECTURE}`]: marked("windows"),
        [`linux/${ARCHITECTURE}/v9`]: marked("newer"),
        [`linux/${ARCHITECTURE}`]: native,
      });
      const uri = await registry.push(
        "multi",
        "latest",
        buildIndex({ "unknown/unknown": marked("attestation"), "linux/s390x": foreign, "": inner }),
      );
      expect(await container("digest", `docker://${registry.host}/multi`)).toMatchObject({
        code: 0,
        stdout: `${native.digest}\n`,
      });
      expect(await container("load", "--arch=s390x", uri)).toEqual({ code: 0, stdout: "multi+latest\n", stderr: "" });
      expect(treeOf(join(desk.rig.paths.data, "multi+latest"))).toEqual({ mark: "644 foreign" });
      expect(await desk.refusal(uri, {}, { architecture: "mips" })).toMatch(
        /no image for linux\/mips. It has linux\/s390x, windows\//,
      );
      expect(treeOf(await desk.load(`${uri}@${foreign.digest}`))).toEqual({ mark: "644 foreign" });
      expect(desk.notes).toContainEqual(
        expect.stringContaining(`is an image for linux/s390x, not for linux/${ARCHITECTURE}`),
      );
    });

    test("Docker's own media types are read", async () => {
      const options = [
        "--quiet",
        "--format=v2s2",
        "--dest-tls-verify=false",
        `--dest-creds=${REGISTRY_USER}:${PASSWORD}`,
      ];
      const layout = desk.layout({ layers: [[{ name: "mark", content: "docker" }]] });
      const copy = await desk.rig.user.run(
        "skopeo",
        ["--insecure-policy", "copy", ...options, `oci:${layout}`, `docker://${registry.host}/docker`],
        { XDG_RUNTIME_DIR: desk.rig.home },
      );
      expect(copy).toMatchObject({ code: 0 });
      expect(treeOf(await desk.load(`${registry.host}#docker`))).toEqual({ mark: "644 docker" });
    });

    test("a failure names the status and the URL, and a missing password is asked for on a terminal", async () => {
      const uri = await registry.push("locked", "1", marked("x"));
      const url = `http://${registry.host}/v2/locked/manifests`;
      expect(await desk.refusal(uri.replace(/1$/, "2"))).toContain(`HTTP 404 from ${url}/2: manifest unknown`);
      const config = desk.rig.write(
        { ".credentials": `machine 127.0.0.1 login ${REGISTRY_USER} password not-this` },
        join(desk.rig.folder, "wrong"),
      );
      const message = await desk.refusal(uri, { ENROOT_CONFIG_PATH: config });
      expect(message).toContain(`HTTP 401 from ${url}/1: authentication required. Tried the user ${REGISTRY_USER}`);
      expect(message).not.toContain("not-this");

      const command = `qrun container digest '${uri.replace("//", `//${REGISTRY_USER}@`)}'`;
      const terminal = desk.rig.user.start("script", ["-qec", command, "/dev/null"], {
        ...HTTP,
        ENROOT_CONFIG_PATH: "/nowhere",
      });
      await terminal.printed(/Password for reader at /);
      terminal.child.stdin?.write(`${PASSWORD}\r`);
      const { code, stdout } = await terminal.done;
      expect([code, stdout.includes(marked("x").digest), stdout.includes(PASSWORD)]).toEqual([0, true, false]);
    });

    test("many that ask at once share one pull, and the cache heals itself", async () => {
      const content = randomBytes(500_000);
      const image = marked(content);
      const [config, layer] = image.blobs;
      const uri = await registry.push("shared", "1", image);
      // Each call takes its own locks, as a process does. Two folders mean two imports, which share the layer.
      const script = `const from = (path) => import("${PACKAGE_ROOT}/dist/src/containers/" + path + ".js");
      const [{ cachedImage }, { readSettings }] = [await from("image/cached"), await from("settings")];
      const ask = (folder) => cachedImage("${uri.slice("docker://".length)}", folder, { settings: readSettings() });
      console.log((await Promise.all([..."abababab"].map((name) => ask("store/" + name)))).join("\\n"));`;
      const ask = () => desk.rig.user.run(process.execPath, ["--input-type=module", "-e", script], HTTP);
      const runs = await Promise.all([ask(), ask(), ask()]);
      expect(runs.map(({ stderr }) => stderr)).toEqual(["", "", ""]);
      const files = [...new Set(runs.flatMap(({ stdout }) => stdout.trim().split("\n")))];
      expect(files.map((file) => readdirSync(join(file, "..")).length)).toEqual([1, 1]);
      expect(execFileSync("unsquashfs", ["-cat", files[0], "mark"]).equals(content)).toBe(true);
      const downloads = async () => [await registry.downloads(config.digest), await registry.downloads(layer.digest)];
      expect(await downloads()).toEqual([2, 1]);

      const entry = join(desk.rig.paths.cache, layer.digest.replace(":", "-"));
      writeFileSync(entry, Buffer.alloc(layer.size));
      truncateSync(files[0], 1000);
      await ask();
      expect(await downloads()).toEqual([3, 2]);
      expect([readFileSync(entry).equals(layer.bytes), statSync(files[0]).size > content.length]).toEqual([true, true]);
    });

    test("a file system with no locks still serves, and a cache that cannot be written is named", async () => {
      const image = marked("unlocked");
      const uri = await registry.push("plain", "1", image);
      expect(await desk.refusal(uri, { ENROOT_CACHE_PATH: "/proc/cache" })).toMatch(
        /cannot keep it in \/proc\/cache.*ENROOT_CACHE_PATH/,
      );
      expect(treeOf(await desk.load(uri, desk.standIn("flock", "exit 71")))).toEqual({ mark: "644 unlocked" });
      expect(existsSync(join(desk.rig.paths.cache, image.blobs[1].digest.replace(":", "-")))).toBe(true);
      expect(readdirSync(desk.rig.paths.cache).filter((name) => name.startsWith("."))).toEqual([]);
    });
  },
);
