import { deflateSync } from "node:zlib";
import { inPieces } from "../../src/result/json.js";

/** As `qrun` writes it. */
export const toJson = (json: unknown) => json && Buffer.concat([...inPieces([{ json }])]).toString();

const typed = (type: string, value: unknown) => ({ __type__: type, __value__: value });
const DIGITS = Buffer.from("0123456789abcdef");

/** A Sampler's result with the given bits, as IBM writes it. It has one register, "c", of `width` whole bytes. */
export function typedResult(bits: Buffer, width: number) {
  const header = `{'descr': '|u1', 'fortran_order': False, 'shape': (${bits.length / width}, ${width}), }`;
  const file = Buffer.concat([Buffer.from(`\x93NUMPY\x01\x00\x76\x00${header.padEnd(117)}\n`, "latin1"), bits]);
  const c = typed("BitArray", { array: typed("ndarray", "BITS"), num_bits: 8 * width });
  const pub = typed("SamplerPubResult", { data: typed("DataBin", { shape: [], fields: { c } }), metadata: {} });
  const document = typed("PrimitiveResult", { pub_results: [pub], metadata: { version: 2 } });
  return within(document, Buffer.from(`"${deflateSync(file).toString("base64")}"`, "latin1"));
}

export function plainResult(bits: Buffer, width: number) {
  const list = Buffer.allocUnsafe((bits.length / width) * (2 * width + 5) + 1);
  let end = 0;
  for (let shot = 0; shot < bits.length; shot += width) {
    end = list.writeUInt32BE(shot === 0 ? 0x5b223078 /* ["0x */ : 0x2c223078 /* ,"0x */, end);
    const start = end;
    for (let at = 0; at < 2 * width; at++) {
      const digit = at & 1 ? bits[shot + (at >> 1)] & 15 : bits[shot + (at >> 1)] >> 4;
      if (digit > 0 || end > start || at === 2 * width - 1) list[end++] = DIGITS[digit];
    }
    list[end++] = 0x22;
  }
  end += list.write("]", end);
  const pub = { data: { c: { samples: "BITS", num_bits: 8 * width } }, metadata: {} };
  return within({ results: [pub], metadata: { version: 2 } }, list.subarray(0, end));
}

function within(document: object, json: Buffer) {
  const [head, tail] = JSON.stringify(document).split('"BITS"');
  return Buffer.concat([Buffer.from(head), json, Buffer.from(tail)]);
}
