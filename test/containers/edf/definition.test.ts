import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { checkDefinition, imageOf, resolveDefinition } from "../../../src/containers/edf/definition.js";
import { imageStore } from "../../../src/containers/edf/image-source.js";
import { loadDefinition } from "../../../src/containers/edf/load.js";
import { flatten, toToml } from "../../../src/containers/edf/print.js";
import { scratch } from "../../support/scratch.js";
import { type Files, writeFiles } from "../rig.js";

/** The files lie in a folder that is the home, the working folder and, below etc/, the site's. Errors call it "~". */
function resolved(files: Files | string, { name = "./a.toml", host = {}, image = {} } = {}) {
  const home = scratch();
  writeFiles(home, typeof files === "string" ? { "a.toml": files } : files);
  const given = JSON.parse(JSON.stringify(host).replaceAll("~", home));
  const env = { HOME: home, QRMI_CONFIG_DIR: join(home, "etc"), ...given };
  try {
    const definition = loadDefinition(name, env, home);
    checkDefinition(definition);
    const flat = flatten(definition, imageOf(definition, env), resolveDefinition(definition, env, image));
    return JSON.parse(JSON.stringify(flat).replaceAll(home, "~"));
  } catch (error) {
    throw new Error(error.message.replaceAll(home, "~"));
  }
}

describe("an environment definition file", () => {
  test("with only an image runs its entrypoint, on a read-only root", () => {
    expect(resolved('image = "ubuntu:24.04"')).toEqual({
      image: "ubuntu:24.04",
      workdir: "",
      entrypoint: true,
      writable: false,
      mounts: [],
      env: {},
      annotations: {},
    });
  });

  test("takes the site's defaults, and beats them", () => {
    const site = { "etc/environment.toml": 'entrypoint = false\nwritable = true\nmounts = ["/scratch"]' };
    const defaults = { entrypoint: false, writable: true, mounts: ["/scratch:/scratch"] };
    expect(resolved({ ...site, "a.toml": "" })).toMatchObject(defaults);
    expect(resolved({ ...site, "a.toml": "writable = false" })).toMatchObject({ ...defaults, writable: false });
  });

  test("lies over its bases in order: values are replaced, and lists and tables add up", () => {
    const files = {
      ".edf/root.toml": 'image = "r"\nworkdir = "/r"\nmounts = ["/r"]\nenv = { A = "r", R = "r" }',
      ".edf/one.toml": 'base_environment = "root"\nimage = "one"\nmounts = ["/1"]\nenv.A = "1"\nannotations.a.b = "1"',
      "two.toml": 'base_environment = "root"\nimage = "two"\nwritable = true\nannotations."a.c" = "2"',
      "a.toml": 'base_environment = ["one", "./two.toml"]\nmounts = ["/a"]\n[env]\nR = ""\n[annotations.a]\nb = true',
    };
    expect(resolved(files)).toEqual({
      image: "two",
      workdir: "/r",
      entrypoint: true,
      writable: true,
      mounts: ["/r:/r", "/1:/1", "/a:/a"],
      env: { A: "r", R: "" },
      annotations: { "a.b": "true", "a.c": "2" },
    });
  });

  test("can mount again what a base has covered", () => {
    const files = {
      "b.toml": 'mounts = ["/a:/d", "/b:/d"]',
      "a.toml": 'base_environment = "b.toml"\nmounts = ["/a:/d"]',
    };
    expect(resolved(files).mounts).toEqual(["/a:/d", "/b:/d", "/a:/d"]);
  });

  test("may have ten levels of bases, and no more", () => {
    const chain = Object.fromEntries(
      Array.from({ length: 11 }, (_, at) => [`.edf/${at + 1}.toml`, `base_environment = "${at}"`]),
    );
    const files = { ...chain, ".edf/0.toml": 'image = "deep"' };
    expect(resolved(files, { name: "10" }).image).toBe("deep");
    expect(() => resolved(files, { name: "11" })).toThrow("more than 10 levels");
  });

  test("is sought in EDF_PATH in order, or else in ~/.edf, and then among the site's", () => {
    const files = Object.fromEntries(
      [".edf/x", "first/x", "second/x", "second/y", "etc/edf/x", "etc/edf/z"].map((path) => [
        `${path}.toml`,
        `workdir = "/${path}"`,
      ]),
    );
    const found = (name: string, host = {}) => resolved(files, { name, host }).workdir;
    const host = { EDF_PATH: "~/absent:~/first:~/second" };
    expect([found("x"), found("z"), found("x", host), found("y", host), found("y.toml", host)]).toEqual([
      "/.edf/x",
      "/etc/edf/z",
      "/first/x",
      "/second/y",
      "/second/y",
    ]);
    expect(() => found("y")).toThrow('there is no environment "y" in ~/.edf, ~/etc/edf.');
    expect(() => found("x", { EDF_PATH: "first" })).toThrow('EDF_PATH has "first"');
  });

  test.each([
    ["${A}", "image"],
    ["$H/${H}", "host/host"],
    ["${NONE:-}", ""],
    ["${NONE:-${H}!}", "host!"],
    ["$${A}", "${A}"],
    ["$$${A}", "${A}"],
    ["${TRICKY}", "${A}"],
    ["${OTHER:-unseen}", "unseen"],
    ["5$ {x}", "5$ {x}"],
  ])("expands %s to %j", (text, value) => {
    const variables = { host: { A: "host", H: "host", TRICKY: "${A}" }, image: { A: "image" } };
    expect(resolved(`[env]\nOTHER = "seen"\nX = '${text}'`, variables).env.X).toBe(value);
  });

  test.each([
    ["./data:/data:ro+private", ["~/data:/data:ro+private"]],
    ["/a:/b,/c, ./d:/e", ["/a:/b", "/c:/c", "~/d:/e"]],
    ["/with space,and comma:/b", ["/with space,and comma:/b"]],
    ["${HOME}/env.sqsh:/opt/env:sqsh", ["~/env.sqsh:/opt/env:sqsh"]],
    ["tmpfs:/fast:size=1m,umount:/sys", ["tmpfs:/fast:size=1m", "umount:/sys"]],
    ["${NONE:-}", []],
  ])("reads the mount %s", (text, mounts) => {
    expect(resolved(`mounts = ["${text}"]`).mounts).toEqual(mounts);
  });

  test("has paths that start from the working folder, not from the file", () => {
    const files = { ".edf/x.toml": 'image = "./i.sqsh"\nworkdir = "./w"' };
    expect(resolved(files, { name: "x" })).toMatchObject({ image: "~/i.sqsh", workdir: "~/w" });
  });

  test("is printed as a file that gives the same environment", () => {
    const text = `image = 'nvcr.io#a/b:1'\nmounts = ['./a$$b:/c:ro']\n[env]\nA = '$\${B}'\nC = "x\\ny"\n[annotations]\na.b = "c"`;
    const flat = resolved(text);
    expect(flat.env).toEqual({ A: "${B}", C: "x\ny" });
    expect(resolved(toToml(flat).replace("~", "."))).toEqual(flat);
  });

  test("may come from Windows", () => {
    const text = '\ufeffimage = "a"\r\n[env]\r\nA = "é"\r\n';
    for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le")])
      expect(resolved({ "a.toml": bytes })).toMatchObject({ image: "a", env: { A: "é" } });
  });

  test.each([
    ['image = "a"\n[env]\nA = "x",', /^~\/a.toml:3: this is not TOML: .* Remove the comma/],
    ['image\u00a0= "a"', /a.toml:1: .* no-break space/],
    ['```toml\nimage = "a"', /a.toml:1: .* backticks/],
    ["image = ubuntu", /a.toml:1: .* Put the value in quotes/],
    ['\nimag = "a"', /a.toml:2: unknown key "imag". Did you mean image/],
    ['[env]\nA = "1"\nimage = "a"', /a.toml:3: image has landed in a table/],
    ["[env]\nVERSION = 3.10", /a.toml:2: VERSION must be a string/],
    ['writable = "maybe"', /a.toml:1: writable must be true or false/],
    ['[env]\nA = "${UNSET}"', /a.toml:2: the variable UNSET is not set/],
    ['workdir = "${A"', /a.toml:1: a \$\{ here is not/],
    ['workdir = "work"', /a.toml:1: workdir must begin with/],
    ['mounts = [\n"/a",\n"data:/b",\n]', /a.toml:3: the mount "data:\/b" needs a source/],
    ['mounts = ["/a:/b:readonly"]', /a.toml:1: .*readonly/],
    ['mounts = ["/a.sqsh:/b:sqsh+rw"]', /a.toml:1: .* takes no other flags/],
    ['mounts = ["/a:/"]', /a.toml:1: .* would cover the whole root/],
    ['image = "Not An Image"', /a.toml:1: .*Not An Image/],
    ['base_environment = "./a.toml"', /goes in a circle: ~\/a.toml → ~\/a.toml/],
    ['\nbase_environment = "a"', /a.toml:2: there is no environment "a" .* write .\/a.toml/],
  ])("%j is refused", (text, message) => {
    expect(() => resolved(text)).toThrow(message);
  });
});

test("images are kept in EDF_IMAGESTORE, or on the scratch space, or in the cache", () => {
  const stores = [{ EDF_IMAGESTORE: "/e", SCRATCH: "/s" }, { SCRATCH: "/s" }, {}];
  expect(stores.map((env) => imageStore({ env, cachePath: "/c" }))).toEqual(["/e", "/s/.edf_imagestore", "/c/images"]);
});
