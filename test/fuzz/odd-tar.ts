import fc from "fast-check";
import { member, paxRecord, setSum } from "../containers/images.js";
import { damaged } from "./runs.js";

const SIZES = ["0", "1", "3", "512", "700000", "-1", "1e3", "", "x", String(2 ** 50), "9".repeat(30)];

export const withPax = (records: Record<string, string>, entry: Buffer[]) => [
  ...member("pax", "x", Buffer.from(Object.entries(records).reduce((all, each) => all + paxRecord(...each), ""))),
  ...entry,
];

/** Layers that no tool would write. Their links and ".." aim at `outside`, a folder that holds the file "victim". */
export function oddTar(outside: string) {
  const often = <T>(usual: fc.Arbitrary<T>, rare: fc.Arbitrary<T>, weight = 12) =>
    fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
  const part = often(
    fc.constantFrom("a", "a", "b", "b", "c", "victim", "..", ".wh.a", ".wh.victim", ".wh..wh..opq"),
    fc.constantFrom(".", "", "etc", ".qrmi", ".wh.", "é\n", "-x", "n".repeat(255), "n".repeat(256), "d/".repeat(300)),
  );
  const lead = fc.constantFrom("", "", "", "", "./", "/", "../", `${outside}/`, `${"../".repeat(9)}${outside}/`);
  const path = fc
    .tuple(lead, fc.array(part, { minLength: 1, maxLength: 3 }))
    .map(([to, parts]) => to + parts.join("/"));
  const target = fc.oneof(path, fc.constantFrom(outside, `${outside}/victim`, "..", "a", "b"));
  const size = fc.constantFrom(...SIZES);
  const records = fc.oneof(
    fc.record({ size }),
    fc.record({ mtime: fc.oneof(size, fc.constantFrom("1.5", "Infinity")) }),
    fc.record({ path: fc.constantFrom("", "a\0b", "/"), linkpath: fc.constantFrom("", "a\0b", "l".repeat(4095)) }),
    fc.record({ "GNU.sparse.size": size, "GNU.sparse.map": fc.constantFrom("0,0", "5,3", "0,1,600000,2", "3,0,1,3") }),
    fc.record({ "GNU.sparse.size": size, "GNU.sparse.offset": size, "GNU.sparse.numbytes": size }),
    fc.record({ "GNU.sparse.major": fc.constant("1"), "GNU.sparse.realsize": size, "GNU.sparse.name": path }),
  );
  const entry = fc
    .record({
      path,
      target,
      type: often(fc.constantFrom(..."00000552222"), fc.constantFrom(..."111367SVg\0"), 6),
      mode: fc.constantFrom(0o644, 0o755, 0o7777, 0o500, 0),
      body: fc.constantFrom("", "abc", "abc", `${"1\n4\n3\n".padEnd(512, "\0")}abc`),
      isGnu: fc.boolean(),
      records: often(fc.constant({}), records, 5),
    })
    .map(({ path, target, type, mode, body, isGnu, records }) => {
      const own = member(path, type, Buffer.from("07S\0".includes(type) ? body : ""), target, mode, 1e9);
      const long = (flag: string, text: string) => member("././@LongLink", flag, Buffer.from(`${text}\0`));
      return isGnu
        ? [...long("L", path), ...long("K", target), ...withPax(records, own)]
        : withPax({ path, linkpath: target, ...records }, own);
    });
  const whole = fc
    .array(entry, { minLength: 1, maxLength: 6 })
    .map((entries) => Buffer.concat([...entries.flat(), Buffer.alloc(1024)]));
  const broken = whole.chain((bytes) => damaged([bytes], ["77777777777", "\x80", "S", "x", "../"])).map(withRightSums);
  return fc.noBias(often(whole, broken, 4));
}

/** Otherwise nearly all damage would be stopped by the checksum. */
function withRightSums(bytes: Buffer) {
  for (let at = 0; at + 512 <= bytes.length; at += 512)
    if (bytes.toString("latin1", at + 257, at + 262) === "ustar") setSum(bytes.subarray(at, at + 512));
  return bytes;
}
