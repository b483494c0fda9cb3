// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are for the product to expand
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { stringify } from "smol-toml";
import { expect, test } from "vitest";
import { expand as expandSetting } from "../../src/containers/conf-files.js";
import { resolveDefinition } from "../../src/containers/edf/definition.js";
import { escaped, expand, lookupIn } from "../../src/containers/edf/expand.js";
import { loadDefinition } from "../../src/containers/edf/load.js";
import { formatMount, parseMounts } from "../../src/containers/edf/mount-list.js";
import { flatten, toToml } from "../../src/containers/edf/print.js";
import { parseReference } from "../../src/containers/image/reference.js";
import { parseNetrc } from "../../src/containers/registry/credentials.js";
import { readSettings } from "../../src/containers/settings.js";
import { parseFstab, parseMountOption } from "../../src/containers/start/fstab.js";
import { QrmiError } from "../../src/core/errors.js";
import { damagedText, FUZZING, runs } from "../fuzz/runs.js";
import { PYTHON } from "../support/processes.js";
import { scratchInMemory } from "../support/scratch.js";

const madeOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units) });

function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof QrmiError)) throw error;
  }
}

const VARIABLES = { A: "a", AB: "$A }", EMPTY: "" };
const name = fc.constantFrom("A", "AB", "EMPTY", "UNSET", "constructor", "__proto__");

/** What bash makes of each between double quotes: undefined where a variable is not set. */
function inBash(words: string[]) {
  const script = words.map((word) => `(set -u; printf '=%s' "${word}"); printf '\\0'`).join("\n");
  const printed = execFileSync("/bin/bash", ["--norc"], {
    input: script,
    env: VARIABLES,
    stdio: ["pipe", "pipe", "ignore"],
  });
  return String(printed)
    .split("\0")
    .slice(0, -1)
    .map((each) => (each ? each.slice(1) : undefined));
}

test("an EDF's variables expand as in bash", FUZZING, () => {
  const { text } = fc.letrec<{ text: string; part: string }>((tie) => ({
    text: fc.array(tie("part"), { maxLength: 3 }).map((parts) => parts.join("")),
    part: fc.oneof(
      { maxDepth: 4 },
      madeOf(..."B_/:- é"),
      name.map((each) => `$${each}`),
      name.map((each) => `\${${each}}`),
      fc.tuple(name, tie("text")).map(([each, fallback]) => `\${${each}:-${fallback}}`),
    ),
  }));
  const values = fc.sample(text, runs(200));
  const ours = values.map((value) => unlessRefused(() => expand({ value, origin: "f:1" }, lookupIn(VARIABLES))));
  expect(ours).toEqual(inBash(values));
});

test("so do those of enroot.conf that need no shell", FUZZING, () => {
  const part = fc.oneof(
    madeOf(..."B_/.-"),
    fc
      .tuple(fc.constantFrom("$@", "${@}", "${@:-}", "${@:-/x.y}"), name)
      .map(([form, each]) => form.replace("@", each)),
  );
  const values = fc.sample(fc.array(part, { maxLength: 4 }), runs(150)).map((parts) => parts.join(""));
  expect(values.map((value) => expandSetting(value, VARIABLES, "f:1"))).toEqual(inBash(values));
});

test("any text expands or is refused, and comes back once it is escaped", FUZZING, () => {
  const property = fc.property(madeOf(..."$${}A:-\n", "${A:-", "$$"), (value) => {
    unlessRefused(() => expand({ value, origin: "f:1" }, lookupIn(VARIABLES)));
    expect(expand({ value: escaped(value), origin: "f:1" }, lookupIn(VARIABLES))).toBe(value);
  });
  fc.assert(property, runs(300));
});

test("a damaged enroot.conf gives settings or is refused", FUZZING, () => {
  const folder = scratchInMemory();
  const sample =
    "# site\nENROOT_MAX_CONNECTIONS 1\nexport ENROOT_TEMPLATE_QUOTA = 5G\nENROOT_DATA_PATH ${A:-/a}/$(id -u)\n";
  const property = fc.property(damagedText([sample], ["__proto__", "constructor", "=", "\n", "inf"]), (text) => {
    writeFileSync(join(folder, "enroot.conf"), text);
    // With no bash to be found, noise is never run.
    const settings = unlessRefused(() => readSettings({ ENROOT_SYSCONF_PATH: folder, PATH: folder }));
    if (settings) expect(Object.values(settings.variables).every((each) => typeof each === "string")).toBe(true);
  });
  fc.assert(property, runs(40));
});

test("bases lie beneath their file in order, a circle is refused, and the print gives the same again", FUZZING, () => {
  const folder = scratchInMemory();
  const env = { EDF_PATH: folder, QRMI_CONFIG_DIR: folder };
  const variables = fc.array(fc.tuple(name, madeOf(..."a$\"'\\\n#é{"))).map((all) => Object.fromEntries(all));
  const file = fc.record({ bases: fc.array(fc.nat(5), { maxLength: 2 }), variables });
  const flat = (start: string) => {
    const definition = loadDefinition(start, env, "/");
    return flatten(definition, undefined, resolveDefinition(definition, {}, {}));
  };
  const property = fc.property(fc.array(file, { minLength: 6, maxLength: 6 }), fc.boolean(), (files, mayCircle) => {
    const basesOf = (at: number) => files[at].bases.filter((base) => mayCircle || base > at);
    for (const [at, { variables }] of files.entries()) {
      const table = Object.fromEntries(Object.entries(variables).map(([key, text]) => [key, escaped(text)]));
      const content = { base_environment: basesOf(at).map((base) => `f${base}`), mounts: [`/m${at}`], env: table };
      writeFileSync(join(folder, `f${at}.toml`), stringify(content));
    }
    const order = (at: number, above: number[]): number[] =>
      above.includes(at) ? [-1] : [...basesOf(at).flatMap((base) => order(base, [...above, at])), at];
    const wanted = order(0, []);
    if (wanted.includes(-1)) return void expect(() => flat("f0")).toThrow("goes in a circle");
    const found = flat("f0");
    const entries = (table: object) => Object.entries(table).sort();
    expect(entries(found.env)).toEqual(
      entries(Object.fromEntries(wanted.flatMap((at) => Object.entries(files[at].variables)))),
    );
    expect(found.mounts).toEqual([...new Set(wanted)].map((at) => `/m${at}:/m${at}`));
    writeFileSync(join(folder, "again.toml"), toToml(found));
    expect(JSON.stringify(flat("again"))).toBe(JSON.stringify(found));
  });
  fc.assert(property, runs(40));
});

test("a list of mounts is refused, or comes back from its print", FUZZING, () => {
  const samples = ["/a:/b:ro+nosuid, ./c", "tmpfs:/t:size=1m,umount:/u", "/a,b.sqsh:/c:sqsh,/d/../e:/f"];
  const property = fc.property(damagedText(samples, [..."/:,+. ", "..", "tmpfs:", "constructor"]), (text) => {
    const mounts = unlessRefused(() => parseMounts(text, "/cwd", "f:1"));
    // The form has no escapes, so it cannot say a path that ends as an entry begins.
    fc.pre(!mounts?.some(({ source, target }) => /,\s*(umount|tmpfs|\.\.?)$/m.test(`${source}\n${target}`)));
    if (mounts) expect(mounts.flatMap((each) => parseMounts(formatMount(each), "/other", "f:1"))).toEqual(mounts);
  });
  fc.assert(property, runs(300));
});

test("fstab gives back any path that is written with its escapes, and refuses or reads a damaged line", FUZZING, () => {
  const path = madeOf(..."a/ \t\n\\#$é,:=", "${A}", "\\040").map((rest) => `/${rest}`);
  const written = (text: string) =>
    text.replace(/[\s\\$]/g, (each) => `\\${each.charCodeAt(0).toString(8).padStart(3, "0")}`);
  const samples = ["/a /b none bind,ro 0 -1", "tmpfs /t size=1m", "${A}/x:/y:ro", "/i.sqsh /i sqsh"];
  const noise = damagedText(samples, [..." ,:=\\", "${constructor}", "constructor", "__proto__", "x-create="]);
  const property = fc.property(path, path, noise, (source, target, text) => {
    const line = `${written(source)}\t${written(target)} none bind # why`;
    expect(parseFstab(line, "f", VARIABLES)).toMatchObject([{ source, target, options: ["bind"] }]);
    const mounts = [
      unlessRefused(() => parseFstab(text, "f", VARIABLES)),
      unlessRefused(() => parseMountOption(text, VARIABLES)),
    ];
    for (const mount of mounts.flat()) if (mount) expect(mount.target).toMatch(/^\//);
  });
  fc.assert(property, runs(200));
});

const IN_PYTHON = `
import io, json, netrc, sys
def read(text):
    found = netrc.netrc("/dev/null")
    found._parse("f", io.StringIO(text.replace("# the next\\n", "")), False)
    return [{"machine": host, "login": login, "password": word} for host, (login, _, word) in found.hosts.items()]
json.dump([read(text) for text in json.load(sys.stdin)] if sys.version_info >= (3, 11) else None, sys.stdout)`;

test("a netrc gives what was written into it, as Python's reader does", FUZZING, () => {
  const word = madeOf(..."a1#\"\\ '$é=", "login", "machine").map((text) => `w${text}`);
  const gap = fc.constantFrom(" ", "\t", "\n", "\n  ");
  const entry = fc.record({ login: word, password: word, gap, isSwapped: fc.boolean() });
  const files = fc.sample(fc.array(entry, { maxLength: 3 }), runs(150));
  const quoted = (text: string) => (/[\s"\\]/.test(text) ? `"${text.replace(/["\\]/g, "\\$&")}"` : text);
  const texts = files.map((entries) =>
    entries
      .map(({ login, password, gap, isSwapped }, at) => {
        const pairs = [`login ${quoted(login)}`, `password ${quoted(password)}`];
        return `${[`machine h${at}`, ...(isSwapped ? pairs.reverse() : pairs)].join(gap)}\n`;
      })
      .join("# the next\n"),
  );
  const ours = texts.map((text) => parseNetrc(text, "f"));
  expect(ours).toEqual(
    files.map((all) => all.map(({ login, password }, at) => ({ machine: `h${at}`, login, password }))),
  );
  // Before 3.11 it knows no quotes, and that release stumbles on a comment after an entry.
  const theirs = JSON.parse(
    String(
      execFileSync(PYTHON, ["-I", "-X", "utf8", "-c", IN_PYTHON], { input: JSON.stringify(texts), maxBuffer: 1 << 30 }),
    ),
  );
  if (theirs) expect(ours).toEqual(theirs);
});

test("an image's name is refused, or comes back from its URI", FUZZING, () => {
  const samples = [
    "docker://me@localhost:5000#a/b:1.0",
    `localhost/a/b@sha256:${"a".repeat(64)}`,
    "oci:./a.tar:v1",
    "podman://a:b",
    "ubuntu",
  ];
  const property = fc.property(damagedText(samples, [..."#@:/.[]", "://", "sha256:", ".tar"]), (text) => {
    const found = unlessRefused(() => parseReference(text));
    if (!found) return;
    expect(found.shortName).toMatch(/^[^/]+$/);
    if (found.kind !== "archive") expect(parseReference(found.uri).uri).toBe(found.uri);
  });
  fc.assert(property, runs(400));
});
