import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { configSchema } from "../../../src/containers/image/manifest.js";
import { fits, parsePlatform } from "../../../src/containers/image/platform.js";
import { parseImageRecord } from "../../../src/containers/image/record.js";
import { parseReference, type RegistryReference } from "../../../src/containers/image/reference.js";
import { recordOf } from "../../../src/containers/image/startup-files.js";
import { parseChallenges } from "../../../src/containers/registry/challenge.js";
import { chooseEntry, findLogin, parseNetrc } from "../../../src/containers/registry/credentials.js";
import { readSettings } from "../../../src/containers/settings.js";
import { parseFstab } from "../../../src/containers/start/fstab.js";
import { scratch } from "../../support/scratch.js";

const HUB = "registry-1.docker.io";
const DIGEST = `sha256:${"ab".repeat(32)}`;

describe("references", () => {
  test.each([
    ["docker://ubuntu", undefined, HUB, "library/ubuntu", "latest", "ubuntu+latest"],
    ["ubuntu:22.04", undefined, HUB, "library/ubuntu", "22.04", "ubuntu+22.04"],
    ["docker://me@ubuntu:22.04", "me", HUB, "library/ubuntu", "22.04", "ubuntu+22.04"],
    ["docker://index.docker.io#library/a", undefined, HUB, "library/a", "latest", "a+latest"],
    ["docker://docker.io/a", undefined, HUB, "library/a", "latest", "a+latest"],
    ["docker://localhost/x", undefined, HUB, "localhost/x", "latest", "localhost+x+latest"],
    ["docker://localhost#x", undefined, "localhost", "x", "latest", "x+latest"],
    ["localhost:5000/library/x:1", undefined, "localhost:5000", "library/x", "1", "library+x+1"],
    ["docker://$oauthtoken@nvcr.io#a/b:1", "$oauthtoken", "nvcr.io", "a/b", "1", "a+b+1"],
    [`docker://a@b.org@[::1]:5#x:1@${DIGEST}`, "a@b.org", "[::1]:5", "x", DIGEST, `x+${DIGEST}`],
    [`docker://x:${DIGEST}`, undefined, HUB, "library/x", DIGEST, `x+${DIGEST}`],
  ])("%s", (text, user, host, repository, version, shortName) => {
    const reference = parseReference(text);
    expect(reference).toMatchObject({ user, host, repository, version, shortName });
    expect(parseReference(reference.uri)).toEqual({ ...reference, user: undefined });
  });

  test("daemons and archives", () => {
    expect(parseReference("dockerd://a/b:1")).toMatchObject({ program: "docker", image: "a/b:1", shortName: "a+b+1" });
    expect(parseReference("docker-archive:/x/y.tar.gz:a/b:1")).toMatchObject({ path: "/x/y.tar.gz", tag: "a/b:1" });
    for (const text of ["oci-archive://y.tar", "./y.tar", "y.tar", "oci:y.tar"]) {
      expect(parseReference(text)).toMatchObject({ path: `${process.cwd()}/y.tar`, shortName: "y" });
    }
  });

  test.each([
    ["docker://Ubuntu", "lower case"],
    ["docker://a/../b", "write docker://"],
    ["docker://", "write docker://"],
    ["docker://a:", "a tag has"],
    ["docker://a@sha256:abc", "64 lower-case hex"],
    [`docker://a@${"ab".repeat(32)}`, "64 lower-case hex"],
    ["docker://host:99999#a", "is no HOST[:PORT]"],
    ["docker://me:hunter2@host#a", "credentials file"],
    [`me:x@hunter2@host#a@${DIGEST}`, "credentials file"],
    ["https://me:hunter2@host/a", "must begin with"],
    ["podman://--all", "write podman://IMAGE"],
  ])("%s is refused", (text, reason) => {
    expect(() => parseReference(text)).toThrow(reason);
    expect(() => parseReference(text)).not.toThrow("hunter2");
  });
});

test("architectures go by the kernel's names or OCI's, and variants count", () => {
  const offers = [["amd64"], ["amd64", "v3"], ["arm64", "v8"], ["arm", "v6"], ["arm", "v7"], ["ppc64le"]];
  const chosen = (text: string) =>
    offers
      .filter(([architecture, variant]) => fits({ os: "linux", architecture, variant }, parsePlatform(text)))
      .join(" ");
  const names = ["x86_64", "amd64/v3", "aarch64", "linux/arm64", "armv7l", "arm/v6", "ppc64le"];
  expect(names.map(chosen)).toEqual(["amd64", "amd64,v3", "arm64,v8", "arm64,v8", "arm,v7", "arm,v6", "ppc64le"]);
  expect(() => parsePlatform("a b")).toThrow("is no architecture");
});

test("a challenge's values may hold commas and quotes", () => {
  expect(parseChallenges('Basic realm=x, BEARER Realm="https://a/b?c=d",scope="r:a:pull,push", e="\\"x\\""')).toEqual([
    { scheme: "basic", parameters: { realm: "x" } },
    { scheme: "bearer", parameters: { realm: "https://a/b?c=d", scope: "r:a:pull,push", e: '"x"' } },
  ]);
});

describe("the credentials file", () => {
  const entries = parseNetrc(
    `# a comment
     machine nvcr.io login $oauthtoken password $KEY # another (one)
     machine a.org
       login first
       password #1
     machine a.org login second password "two \\"words\\""
     machine a.org:5000 password $(pass show $(id -un) | head -1) login port
     machine auth.docker.io login hub password $(cat "my file")
     machine tokens.org login third password p3
     default login anyone password never`,
    "file",
  );

  test.each([
    ["nvcr.io", undefined, undefined, "$oauthtoken", "$KEY"],
    ["a.org:443", undefined, undefined, "first", "#1"],
    ["a.org", "second", "tokens.org", "second", 'two "words"'],
    ["a.org:5000", undefined, undefined, "port", "$(pass show $(id -un) | head -1)"],
    [HUB, undefined, undefined, "hub", '$(cat "my file")'],
    ["a.org", "third", "tokens.org:8443", "third", "p3"],
    ["a.org", "third", undefined, "third", undefined],
    ["other.org", undefined, "auth.docker.io", undefined, undefined],
  ])("for %s, user %s and token service %s", (host, user, realm, login, password) => {
    const entry = chooseEntry(entries, host, user, realm);
    expect([entry.login, entry.password]).toEqual([login, password]);
  });

  test("a mistake is located, and not quoted", () => {
    expect(() => parseNetrc("\nmachine a login b password two hunter2", "file")).toThrow(/^file:2: (?!.*hunter2)/);
    expect(() => parseNetrc("machine a login b password\nmachine c login d", "file")).toThrow(/^file:1: /);
  });

  const loginWith = (line: string) => {
    const configPath = scratch();
    writeFileSync(join(configPath, ".credentials"), line);
    const settings = readSettings({ ENROOT_CONFIG_PATH: configPath, ENROOT_SYSCONF_PATH: configPath });
    return findLogin(parseReference("docker://127.0.0.1#a") as RegistryReference, undefined, { settings });
  };

  test("a password with no login, or in single quotes, is pointed out", async () => {
    await expect(loginWith("machine 127.0.0.1 password p")).rejects.toThrow(/\.credentials has a password .* no login/);
    await expect(loginWith("machine other password p")).resolves.toBeUndefined();
    expect((await loginWith("machine 127.0.0.1 login u password 'p'")).origin).toContain("single quotes");
  });
});

describe("the files by which enroot starts an image", () => {
  const record = (config: object | null) =>
    recordOf(configSchema.parse({ rootfs: {}, config }), { source: "docker://a#b:c", id: DIGEST, config });
  const run = (rc: string, args: string[], env = {}) =>
    spawnSync("/bin/sh", ["-c", rc.replaceAll("/etc/rc.local", "/nowhere"), "rc", ...args], {
      encoding: "utf8",
      env,
      input: "echo shell",
    }).stdout;

  test("rc enters the folder and runs the entrypoint with the arguments, or else with Cmd", () => {
    const Entrypoint = ["/bin/sh", "-c", 'printf "[%s]" "$PWD" "$@"', "it's"];
    const { rc } = record({
      Entrypoint,
      Cmd: ["a b", "$x"],
      WorkingDir: "usr",
      Labels: { a: "b\necho label" },
    }).generated;
    expect([run(rc, []), run(rc, ["", "c"])]).toEqual(["[/usr][a b][$x]", "[/usr][][c]"]);
    expect(rc).toMatch(/^# enroot-provenance: docker:\/\/a#b:c\n# a b echo label\n/);
    expect(run(record({ Entrypoint: null, Cmd: null, Env: null }).generated.rc, [])).toBe("shell\n");
    expect(run(record(null).generated.rc, ["/bin/echo", "direct"])).toBe("direct\n");
  });

  test("values that /etc/environment would damage are set by rc, unless the caller has set them", () => {
    const Env = ["A=1=2", "B=x\nC=y", 'D="q"', `E=\${HOME}`, "no-name=1", "A=3 4"];
    const { generated, env } = record({ Env, Cmd: ["/usr/bin/printenv", "B", "D", "E"], Volumes: { "/my data/": {} } });
    expect([generated.environment, env]).toEqual(["A=3 4\n", Env]);
    expect(run(generated.rc, [], { D: "mine" })).toBe(`x\nC=y\nmine\n\${HOME}\n`);
    expect(generated.fstab).toBe(`\${ENROOT_ROOTFS}/my\\040data /my\\040data none x-create=dir,bind,rw,nosuid,nodev\n`);
  });

  test("a volume's path comes back from fstab as it was, whatever it holds", () => {
    const paths = ["/a #b", "/c$d#", "/e${HOME}", "/f\\040\t\r\n"];
    const { fstab } = record({ Volumes: Object.fromEntries(paths.map((path) => [path, {}])) }).generated;
    const mounts = parseFstab(fstab, "fstab", { ENROOT_ROOTFS: "/r", HOME: "/h" });
    expect(mounts.map(({ source, target }) => [source, target])).toEqual(paths.map((path) => [`/r${path}`, path]));
  });

  test("a record is read back, and a newer or damaged one is refused", () => {
    const written = record({ Cmd: ["a"] });
    expect(parseImageRecord(JSON.stringify(written), "x")).toEqual(written);
    expect(() => parseImageRecord('{"version":2}', "x")).toThrow("newer QRMI");
    expect(() => parseImageRecord(JSON.stringify({ ...written, cmd: [1] }), "x")).toThrow("is damaged");
  });
});
