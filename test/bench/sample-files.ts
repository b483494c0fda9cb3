/** The large image of the containers' benchmarks. */
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { pythonRoot } from "../launch/python-root.js";
import { sized } from "./rounds.js";

const IMAGE_BYTES = sized(1e9, 2e6);
const SOURCES = [join(PACKAGE_ROOT, ".venv"), join(PACKAGE_ROOT, "node_modules"), "/usr/bin", "/usr/share", "/usr/lib"];

/** Every side packs with these. */
export const COMPRESSION = sized("-comp zstd -Xcompression-level 3", "-comp lz4");

/** Real programs and libraries, as an image of Qiskit has them: a list of files from each folder, until there is enough. */
export function sampleFiles(enough = IMAGE_BYTES) {
  const lists: string[][] = [];
  let bytes = 0;
  for (const source of SOURCES.filter(existsSync)) {
    if (bytes >= enough) break;
    const names: string[] = [];
    const found = execFileSync("find", [source, "-type", "f", "-perm", "-444", "-printf", "%s %p\\0"], {
      maxBuffer: 2 ** 28,
    });
    for (const [, size, name] of found.toString().matchAll(/(\d+) ([^\0]+)\0/g)) {
      if (bytes >= enough) break;
      if (+size > enough) continue;
      bytes += +size;
      names.push(name);
    }
    if (names.length > 0) lists.push(names);
  }
  return { lists, bytes, files: lists.flat().length };
}

export const sizeText = (bytes: number, files: number) =>
  `${(bytes / 1e9).toFixed(1)} GB in ${files.toLocaleString("en")} files`;

export function filesInImage(image: string) {
  return execFileSync("unsquashfs", ["-lc", image], { maxBuffer: 2 ** 28, encoding: "utf8" }).split("\n").length - 1;
}

/** A squashfs file of the root, filled up to the size of the sample. */
export function packWithSample(root: string, file: string) {
  const present = Number.parseInt(execFileSync("du", ["-sbl", root], { encoding: "utf8" }), 10);
  const { lists, bytes, files } = sampleFiles(Math.max(IMAGE_BYTES - present, 1e5));
  const reading = "tar -cP --hard-dereference --transform 's,^/,sample/,S' --null -T -";
  const packing = `mksquashfs - "$0" -tar -quiet -no-progress -all-root -root-mode 755 ${COMPRESSION}`;
  const input = [".", ...lists.flat()].join("\0");
  execFileSync("bash", ["-o", "pipefail", "-c", `${reading} | ${packing}`, file], { input, cwd: root, stdio: "pipe" });
  chmodSync(file, 0o644);
  return { file, size: sizeText(present + bytes, filesInImage(file)), sampled: files };
}

let packed: ReturnType<typeof packWithSample> | undefined;

/** Python, NumPy and /work.py among the sample, in a file that all may read. It is made once for all groups. */
export function pythonImage() {
  if (packed) return packed;
  const folder = mkdtempSync("/tmp/qrmi-bench-image-");
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  chmodSync(folder, 0o755);
  const files = { "work.py": readFileSync(join(import.meta.dirname, "numpy_work.py")) };
  packed = packWithSample(pythonRoot(join(folder, "root"), files, /^numpy([-.]|$)/), join(folder, "python.sqsh"));
  return packed;
}
