import { execFileSync } from "node:child_process";
import { readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { linesOf } from "../../src/batch/lines.js";
import { runScript } from "../../src/batch/login.js";
import { renderScript, words } from "../../src/batch/script.js";
import { HOSTILE, HOSTILE_LINES } from "../fuzz/awkward.js";
import { scratch, scratchFile } from "../support/scratch.js";

test.each(["C", "C.UTF-8"])("any text comes out of a script as it went in, in the locale %s", (LC_ALL) => {
  const unit = fc.oneof(
    fc.constantFrom(..."'\"\\$`!\n\r\t\x01\x7f\x85 ~*?[]{}=#af0"),
    fc.string({ unit: "binary", maxLength: 1 }),
  );
  const texts = [HOSTILE, HOSTILE_LINES, "", ...fc.sample(fc.string({ unit }), { numRuns: 2000, seed: 1 })];
  const list = texts.map((text) => text.replaceAll("\0", ""));
  const folder = scratch();
  const script = renderScript({ about: "", folder, settings: { list }, code: [`printf "%s\\0" "\${qrmi_list[@]}"`] });
  writeFileSync(join(folder, "script"), script);
  const printed = execFileSync("bash", [join(folder, "script")], { encoding: "utf8", env: { LC_ALL } });
  expect(printed.split("\0").slice(0, -1)).toEqual(list);
  expect(script).not.toMatch(/\r|^#(SBATCH|PBS)/m);
  expect(readdirSync(folder)).toEqual(["script"]);
});

test("a script on this machine runs without the user's .bashrc", async () => {
  vi.stubEnv("HOME", dirname(scratchFile(".bashrc", "mark=read")));
  // bash reads it only as the outermost shell.
  vi.stubEnv("SHLVL", "0");
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await runScript({}, 'echo "[$mark]"')).toMatchObject({ code: 0, stdout: "[]\n" });
});

test("a directive cannot have a second line", () => {
  const directives = [["job-name", "a\n#SBATCH --hold"]] as const;
  expect(() => renderScript({ about: "", folder: "/", directives })).toThrow("control character in --job-name");
});

test("a script is not among its shell's arguments, and its commands cannot read it", async () => {
  const { code, stdout } = await runScript({}, `: ${words(["a secret"])}; cat; cat /proc/$$/cmdline; exit 3`);
  expect({ code, stdout }).toEqual({ code: 3, stdout: 'bash\0--norc\0-c\0eval "$(cat)"\0' });
});

test("lines are read whole and numbered, whatever their length and ending", () => {
  const long = "é".repeat(1_500_000);
  const file = scratchFile("lines", `\uFEFFfirst\r\n\n \t\n${long}\n${"short\n".repeat(300_000)}last`);
  const lines = Array.from(linesOf(file), ({ bytes, number }) => `${number} ${bytes}`);
  expect(lines.slice(0, 2)).toEqual(["1 first", `4 ${long}`]);
  expect(lines.slice(2, -1).every((line, at) => line === `${at + 5} short`)).toBe(true);
  expect(lines.at(-1)).toBe("300005 last");
});
