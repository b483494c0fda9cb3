import { lstatSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { writeNamed } from "../../src/host/replace.js";

test("a link that the user names as the output is written through, and stays a link", () => {
  const folder = mkdtempSync(join(tmpdir(), "qrmi-replace-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [link, file] = [join(folder, "link"), join(folder, "file")];
  writeFileSync(file, "an older and longer text");
  symlinkSync(file, link);
  writeNamed(link, ["a,b", "\n1,2\n"]);
  expect([lstatSync(link).isSymbolicLink(), readFileSync(file, "utf8")]).toEqual([true, "a,b\n1,2\n"]);
});
