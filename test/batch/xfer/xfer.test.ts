/** `qrun xfer` with no Slurm: the real rclone between two moto servers. */
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connectionFlags, copyFlags, splitFlags } from "../../../src/batch/xfer/flags.js";
import { parseLocation } from "../../../src/batch/xfer/location.js";
import { containersAreMissing, writeFiles } from "../../containers/rig.js";
import { AWKWARD_BY_KIND, HOSTILE } from "../../fuzz/awkward.js";
import { selfSigned } from "../../support/certificate.js";
import { Relay } from "../../support/relay.js";
import { Account } from "../../support/site.js";
import { below, S3Store, SECRET } from "./stores.js";

const KEYS = [
  ...["plain", " lead", "trail ", "#hash", ";semi", "-flag", "a:b", "*?[{", "back\\slash", "%41+ &=", "\"q'", "<&>"],
  ...["é", "e\u0301", "😀", "\u2028", "x".repeat(1000), "f", "f/g", "__proto__x", "（全角）"],
  ...["new\nline", "cr\rx", "tab\tx", "\x01", "\x7f", "a//b", "/lead", "folder/", "d/./x", "d/../y", "y", ".", ".."],
  ...["␊", "‛", "x‛␊", "／", "．", "d/．/z"],
  ...Object.values(AWKWARD_BY_KIND).map((texts) => texts.join("")),
];

test("flags are split as a shell would, and nothing in them is expanded", () => {
  expect(splitFlags(` --include '*.a b' --x="$(y) \\"z" a\\ b''`, "")).toEqual([
    "--include",
    "*.a b",
    '--x=$(y) "z',
    "a b",
  ]);
  expect(connectionFlags(splitFlags("-P --s3-acl private --transfers 3 --ca-cert=/x", ""))).toEqual([
    "--s3-acl",
    "private",
    "--ca-cert=/x",
  ]);
});

test.each([
  ["--include 'x", "a quote that is not closed"],
  ["--s3-secret-access-key=hush", "--s3-secret-access-key belongs in rclone's config"],
  ["--header 'Authorization: Bearer hush'", "the header Authorization belongs in RCLONE_HEADER."],
  ["--exclude x", "has a filter"],
  ["-vn", "must not make a dry"],
])("--rclone-flags %s is refused", (flags, cause) => {
  expect(() => copyFlags(flags)).toThrow(cause);
});

test.each(["", "a", "a:", "/local", "s3://b/k", ":s3,secret_access_key=hush:b", "a,k=hush:b", "a:b/x/../y"])(
  "the location %j is refused",
  (text) => expect(() => parseLocation(text, "--source")).toThrow(/^--source (?!.*hush)/),
);

describe.skipIf(containersAreMissing(["rclone"]))("a copy on this machine", () => {
  let from: S3Store;
  let to: S3Store;
  beforeAll(async () => {
    [from, to] = await Promise.all([S3Store.start(), S3Store.start()]);
  });
  afterAll(() => [from, to].map((store) => store?.stop()));

  function desk(bucket: string) {
    const account = new Account();
    account.env.RCLONE_CONFIG = account.write(
      "rclone.conf",
      from.remote("old") + to.remote("new") + from.remote("same"),
    );
    const xfer = (...args: string[]) => account.qrun("xfer", ...args);
    const read = (...path: string[]) => readFileSync(join(account.folder, ...path), "utf8");
    return { account, xfer, read, ends: ["--source", `old:${bucket}/in`, "--dest", `new:${bucket}/out/`] };
  }

  test("any legal key survives, with its type and metadata, and verify sees each that does not", async () => {
    const objects = {
      ...Object.fromEntries(KEYS.map((key) => [key, `body of ${key}`])),
      "empty/": "",
      "big//x": "0123456789".repeat(1_700_000),
    };
    await from.fill("keys", { ...below("in/", objects), "in/": "", inside: "not below the prefix" });
    // Uploaded in parts, it has no MD5, and this older one has its size.
    await from.fillInParts("keys", "in/big//x", objects["big//x"]);
    await to.fill("keys", { "out/big//x": "9876543210".repeat(1_700_000) });
    const { account, xfer, read, ends } = desk("keys");
    const run = ["--run-dir", HOSTILE];
    const copy = await xfer("run", ...run, ...ends, "--num-shards", "2", "--local");
    expect(copy).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("(100%), 53 of 53 objects\n2 shards: 2 done"),
    });
    expect(await to.contents("keys")).toEqual(below("out/", objects));
    for (const key of ["plain", "a//b"])
      expect(await to.get("keys", `out/${key}`)).toMatchObject({
        ContentType: "text/x-test",
        Metadata: { by: "test" },
      });
    expect(readdirSync(account.folder).sort()).toEqual([HOSTILE, "rclone.conf"]);
    const files = readdirSync(join(account.folder, HOSTILE), { recursive: true, withFileTypes: true });
    expect(
      files.filter((file) => file.isFile() && readFileSync(join(file.parentPath, file.name)).includes(SECRET)),
    ).toEqual([]);

    await Promise.all(["out/plain", "out/new\nline"].map((key) => to.delete("keys", key)));
    await to.fill("keys", { "out/y": "body of Y", "out/d/../y": "short" });
    const verified = await xfer("verify", ...run, "--json");
    expect([
      verified.code,
      JSON.parse(verified.stdout).differences.map(({ path, difference }) => [path, difference]),
    ]).toEqual([
      1,
      [
        ["d/../y", "has 5 bytes, not 14"],
        ["new\nline", "is missing"],
        ["plain", "is missing"],
        ["y", "has another MD5"],
      ],
    ]);
    expect((await xfer("run", ...run, "--local")).code).toBe(0);
    expect(await xfer("verify", ...run)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("has all 53 objects"),
    });
    expect(await to.contents("keys")).toEqual(below("out/", objects));
    // The large object has the first shard to itself, and that was not reopened.
    expect([0, 1].map((shard) => read(HOSTILE, `state/shard_${shard}.attempt`))).toEqual(["1\n", "2\n"]);
  });

  test("a manifest is the same each time and never changes, and markers count only for their own shards", async () => {
    await from.fill("steps", below("in/", { "b.json": "22", "a.json": "1", "c.txt": "333", "odd/": "" }));
    const { account, xfer, read, ends } = desk("steps");
    const build = (...more: string[]) => xfer("manifest", "build", ...ends, "--out", "run/manifest.jsonl", ...more);
    const filter = ["--extra-lsjson-flags", "--fast-list --include '*.json'"];
    expect(await build(...filter)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("give --odd-keys include or skip"),
    });
    for (const _ of [1, 2]) expect((await build(...filter, "--odd-keys", "skip")).code).toBe(0);
    expect(await build()).toMatchObject({ code: 2, stderr: expect.stringContaining("A manifest never changes") });
    const common = {
      schema: "xfer.manifest.v1",
      source: "old:steps/in",
      dest: "new:steps/out",
      mtime: expect.any(String),
    };
    expect(
      read("run/manifest.jsonl")
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line)),
    ).toEqual([
      { ...common, path: "a.json", size: 1, md5: "c4ca4238a0b923820dcc509a6f75849b" },
      { ...common, path: "b.json", size: 2, md5: "b6d767d2f8ed5d21a44b0e5886680cb9" },
    ]);

    const shard = (count: string) =>
      xfer("manifest", "shard", "--in", "run/manifest.jsonl", "--outdir", "run/shards", "--num-shards", count);
    const worker = () => account.spawn("run/worker.sh", ["0"]).done;
    await shard("2");
    await xfer(
      "slurm",
      "render",
      "--run-dir",
      "run",
      "--num-shards",
      "2",
      "--mem",
      "8G",
      "--rclone-flags",
      "--transfers 3",
    );
    expect((await worker()).code).toBe(0);
    expect(await to.keys("steps")).toEqual(["out/b.json"]);
    await shard("1");
    expect(await worker()).toMatchObject({ code: 65, stderr: expect.stringContaining("Render it again") });
    await xfer("slurm", "render", "--run-dir", "run");
    expect((await worker()).code).toBe(0);
    expect(await to.keys("steps")).toEqual(["out/a.json", "out/b.json"]);
    expect(account.read("run/config.resolved.json")).toMatchObject({
      format_version: 1,
      mem: "8G",
      rclone_flags: ["--transfers", "3"],
    });
    expect((await xfer("run", "--run-dir", "run", "--dest", "new:elsewhere")).stderr).toContain(
      "is of a copy from old:steps/in",
    );
  });

  test("an object that has gone since the listing fails its shard, which rclone alone would call done", async () => {
    await from.fill("gone", below("in/", { stays: "1", goes: "2" }));
    const { account, xfer, read, ends } = desk("gone");
    await xfer("run", "--run-dir", "run", ...ends, "--num-shards", "1");
    await from.delete("gone", "in/goes");
    expect(await xfer("run", "--run-dir", "run", "--local")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("shard 0 has failed after 1 attempt"),
    });
    expect(read("run/logs/shard_0_attempt_1.log")).toContain(
      '"goes" has changed since the manifest was built: at the source it is missing',
    );
    expect(["done", "fail"].map((end) => existsSync(join(account.folder, `run/state/shard_0.${end}`)))).toEqual([
      false,
      true,
    ]);
    expect(await to.keys("gone")).toEqual(["out/stays"]);
  });

  test("a shard's file that is cut short, or shards of another manifest, never pass for a whole copy", async () => {
    await from.fill("cut", below("in/", { a: "1", b: "2" }));
    const { account, xfer, read, ends } = desk("cut");
    const run = ["--run-dir", "run"];
    writeFiles(account.folder, { "run/submit.sh": "mine" });
    expect((await xfer("run", ...run, ...ends, "--num-shards", "1")).stderr).toContain("submit.sh exists");
    expect(read("run/submit.sh")).toBe("mine");
    rmSync(join(account.folder, "run/submit.sh"));
    await xfer("run", ...run);

    account.write("run/shards/shard_000000.jsonl", "");
    expect((await account.spawn("run/worker.sh", ["0"]).done).code).toBe(2);
    expect((await xfer("verify", ...run)).stderr).toContain("shard_000000.jsonl is missing or has been changed");
    expect((await xfer("run", ...run, "--local")).code).toBe(0);
    expect(await to.keys("cut")).toEqual(["out/a", "out/b"]);

    const manifest = read("run/manifest.jsonl");
    account.write("run/manifest.jsonl", manifest + manifest.replace('"path":"a"', '"path":"c"').split("\n")[0]);
    for (const command of [["verify"], ["slurm", "render"]])
      expect(await xfer(...command, ...run)).toMatchObject({
        code: 2,
        stderr: expect.stringContaining("of another manifest"),
      });
  });

  test("our own client trusts a store's certificate as rclone has been told to", async () => {
    await from.fill("tls", { "odd//key": "1" });
    const { account, xfer, read } = desk("tls");
    const secure = await Relay.start(from.url, selfSigned(account.folder));
    account.write("rclone.conf", from.remote("old", secure.url) + to.remote("new"));
    for (const [out, flag] of [
      ["m1", "--no-check-certificate"],
      ["m2", "--ca-cert cert.pem"],
    ]) {
      await xfer(
        "manifest",
        "build",
        "--source=old:tls",
        "--dest=new:tls",
        "--out",
        out,
        `--extra-lsjson-flags=${flag}`,
      );
      expect(JSON.parse(read(out)).path).toBe("odd//key");
    }
  });

  test.each([
    ["old:bad/none", "new:bad", "there is no object below old:bad/none/"],
    ["old:bad/file", "new:bad", "there is no object below old:bad/file/"],
    ["old:no-bucket", "new:bad", "rclone cannot list old:no-bucket"],
    ["old:bad", "nwe:bad", `no remote "nwe". It has new, old, same`],
    ["old:bad", "old:bad/within", "overlap"],
    ["old:bad", "same:bad/within", "overlap"],
    ["old:bad", "same:bad", "overlap"],
  ])("a copy from %s to %s is refused", async (source, dest, cause) => {
    await from.fill("bad", { file: "x" });
    const { account, xfer } = desk("bad");
    expect((await xfer("manifest", "build", "--source", source, "--dest", dest, "--out", "m")).stderr).toContain(cause);
    expect(readdirSync(account.folder)).toEqual(["rclone.conf"]);
  });
});
