import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";

/** All the code in these folders, as one text. */
export function sourcesIn(...folders: string[]) {
  const find = [...folders, "-type", "f", "-regextype", "egrep", "-regex", ".*\\.(c?ts|py|cc?|h|sh|lua)"];
  const paths = execFileSync("find", find, { cwd: PACKAGE_ROOT, encoding: "utf8" }).trim().split("\n");
  return paths.map((path) => readFileSync(join(PACKAGE_ROOT, path), "utf8")).join("\n");
}
