/** A bundle's bytes: header.sh, and then its parts. docs/bundles.md describes them. */
import { closeSync, fstatSync, openSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { quote } from "../../core/text.js";
import { PACKAGE_ROOT } from "../../host/package.js";
import { Digester } from "../image/content-digest.js";
import { chunksOf, type Extent, writeAll } from "../image/layers/bytes.js";
import { amount, type Work } from "../image/work.js";
import { PLAN_VERSION } from "../runtime/plan.js";

/** Fixed, so that the offsets in the script do not depend on their own length. */
const HEADER_BYTES = 8192;

export interface Parts {
  /** Stored as they are, for the script to cut out. They can unpack the other two. */
  readonly boot: readonly string[];
  readonly runtime: string;
  readonly image: string;
}

/** The checksum covers all but the third line, which holds it and the size. */
export async function writeRunFile(file: string, parts: Parts, machine: string, work: Work): Promise<void> {
  const extents: Extent[] = [];
  const output = openSync(file, "r+");
  try {
    let size = HEADER_BYTES;
    const places = [...parts.boot, parts.runtime, parts.image].map((path) => {
      const fd = openSync(path, "r");
      const extent = { fd, start: 0, size: fstatSync(fd).size };
      extents.push(extent);
      size += extent.size;
      return { name: basename(path), at: size - extent.size, bytes: extent.size };
    });
    const cutting = places.slice(0, -2).map(({ name, at, bytes }) => `qrmi_part ${quote(name)} ${at + 1} ${bytes}`);
    const values = {
      SIZE: size,
      MACHINE: machine,
      PARTS: cutting.join("\n"),
      PLAN_VERSION,
      RUNTIME_AT: places.at(-2)?.at ?? 0,
    };
    const { opening, sumLine, rest } = headerOf(values);

    const digester = new Digester().add(opening).add(rest);
    let position = HEADER_BYTES;
    for (const extent of extents) {
      for await (const chunk of chunksOf(extent, work.signal)) {
        digester.add(chunk);
        writeAll(output, chunk, position);
        position += chunk.length;
        work.onProgress?.(`writing the bundle: ${amount(position, size)}`);
      }
    }
    if (position !== size) throw new QrmiError("invalid_input", `${parts.image} was changed while it was being read.`);
    writeAll(output, Buffer.concat([opening, sumLine(digester.finish().slice("sha256:".length)), rest]), 0);
  } finally {
    for (const fd of [output, ...extents.map(({ fd }) => fd)]) closeSync(fd);
  }
}

function headerOf(values: Record<string, string | number>): {
  opening: Buffer;
  sumLine(sum: string): Buffer;
  rest: Buffer;
} {
  const template = readFileSync(join(PACKAGE_ROOT, "src", "containers", "bundle", "header.sh"), "utf8");
  const [, opening = "", sumLine = "", rest = ""] = /^(.*\n.*\n)(.*\n)([\s\S]*)$/.exec(template) ?? [];
  const filled = (text: string, more: typeof values): Buffer =>
    Buffer.from(text.replace(/@([A-Z_]+)@/g, (_, name: string) => String(more[name] ?? values[name])));
  const unsummed = opening.length + filled(sumLine, { SUM: "0".repeat(64) }).length;
  const script = filled(rest, { SUMMED_FROM: unsummed + 1 });
  if (unsummed + script.length > HEADER_BYTES) throw new QrmiError("internal", "the bundle's script is too long.");
  return {
    opening: Buffer.from(opening),
    sumLine: (sum) => filled(sumLine, { SUM: sum }),
    rest: Buffer.concat([script, Buffer.alloc(HEADER_BYTES - unsummed - script.length, "\n")]),
  };
}
