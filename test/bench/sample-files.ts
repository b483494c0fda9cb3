import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";

const IMAGE_BYTES = 1e9;
const SOURCES = [join(PACKAGE_ROOT, ".venv"), join(PACKAGE_ROOT, "node_modules"), "/usr/bin", "/usr/share", "/usr/lib"];

/** Real programs and libraries, as an image of Qiskit has them: a list of files from each folder, until there is enough. */
export function sampleFiles(enough = IMAGE_BYTES) {
  const lists: string[][] = [];
  let bytes = 0;
  for (const source of SOURCES.filter(existsSync)) {
    const names: string[] = [];
    const found = execFileSync("find", [source, "-type", "f", "-perm", "-444", "-printf", "%s %p\\0"], {
      maxBuffer: 2 ** 28,
    });
    for (const [, size, name] of found.toString().matchAll(/(\d+) ([^\0]+)\0/g)) {
      if (bytes >= enough) break;
      bytes += +size;
      names.push(name);
    }
    if (names.length > 0) lists.push(names);
  }
  return { lists, bytes, files: lists.flat().length };
}

/** Fills a root up to the size of the sample. */
export function addSampleFiles(root: string) {
  const present = Number.parseInt(execFileSync("du", ["-sb", root], { encoding: "utf8" }), 10);
  const input = sampleFiles(IMAGE_BYTES - present)
    .lists.flat()
    .join("\0");
  execFileSync("sh", ["-c", 'mkdir "$0" && tar -c --null -T - | tar -x -C "$0"', join(root, "sample")], {
    input,
    stdio: "pipe",
  });
  return root;
}
