import { mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { example } from "../docs/pages.js";
import { Account } from "../support/site.js";
import { headersAreMissing, run } from "./sanitized.js";

const missing = headersAreMissing();
const STRICT = "-Wall -Wextra -Wpedantic -Werror";

describe.skipIf(missing)(`libqrmi, as \`make install\` leaves it${missing ? ` (${missing})` : ""}`, () => {
  let folder: string;
  let prefix: string;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "qrmi-c-"));
    prefix = join(folder, "opt");
    const places = [`PREFIX=${prefix}`, `DESTDIR=${folder}/stage`];
    await run("flock", [".", "make", "install", ...places], { cwd: join(PACKAGE_ROOT, "bindings/c") });
    renameSync(`${folder}/stage${prefix}`, prefix);
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  async function sh(script: string) {
    const env = { ...process.env, PKG_CONFIG_PATH: `${prefix}/lib/pkgconfig`, OUT: folder };
    return (await run("sh", ["-ec", script], { cwd: PACKAGE_ROOT, env })).stdout;
  }

  test("the example builds with pkg-config, starts the embedded service and samples a Bell pair", async () => {
    const user = new Account();
    const changes = {
      "make -C": "flock bindings/c make -s -C",
      "-o bell": `${STRICT} -o $HOME/bell`,
      "./bell": "$HOME/bell",
    };
    const script = `cd ${PACKAGE_ROOT}; ${example("c.md", "make -C bindings/c install", changes)}`;
    const { stdout, stderr } = await user.spawn("sh", ["-ec", script], { HOME: user.folder }).done;
    expect(stderr).toBe("");
    const { samples } = JSON.parse(stdout).results[0].data.meas;
    expect([samples.length, new Set(samples)]).toEqual([100, new Set(["0x0", "0x3"])]);

    const lost = await new Account().spawn(join(user.folder, "bell"), [], { PATH: folder }).done;
    expect(lost).toMatchObject({ code: 1, stderr: expect.stringMatching(/no `qrun` is on PATH/) });
  });

  test("C and C++ see upstream's layouts, and link with the shared or the static library", async () => {
    const flags = `${STRICT} $(pkg-config --cflags qrmi) test/c/layout.c -o $OUT/layout`;
    await sh(`c++ -x c++ -std=c++11 ${flags} $(pkg-config --libs qrmi); $OUT/layout`);
    expect(await sh("readelf --dynamic $OUT/layout; pkg-config --modversion qrmi")).toMatch(
      /\[libqrmi\.so\.0\].*^0\.26\.4$/ms,
    );
    await sh(`cc -std=c11 ${flags} $(pkg-config --static --libs qrmi | sed s/-lqrmi/-l:libqrmi.a/); $OUT/layout`);
    await sh(`cc -std=c99 ${STRICT} -fsyntax-only -x c ${prefix}/include/qrmi.h`);
  });

  test("it exports the functions that its headers declare and docs/c.md lists, and nothing else", async () => {
    const names = (text: string, pattern: RegExp) => [...new Set(text.match(pattern))].sort();
    const exported = names(
      await sh(`nm --dynamic --defined-only --format=just-symbols ${prefix}/lib/libqrmi.so`),
      /.+/g,
    );
    expect(names(await sh(`cat ${prefix}/include/*.h | cc -E -`), /\bqrmi_\w+(?=\()/g)).toEqual(exported);
    expect(names(readFileSync(join(PACKAGE_ROOT, "docs/c.md"), "utf8"), /\bqrmi_\w+(?=\()/g)).toEqual(exported);
  });
});
