/** Packs the samples of a plain result, such as `[["0x3", "0x0"], ["0x1", "0x1"]]`, without making a string of each. */
import type { Samples } from "./outline.js";
import { type Nested, Tally } from "./tally.js";

const [QUOTE, OPEN_LIST, CLOSE_LIST, ZERO, X] = Buffer.from('"[]0x');
const VALUES = Int8Array.from({ length: 256 }, (_, code) =>
  "0123456789abcdef".indexOf(String.fromCharCode(code).toLowerCase()),
);

export function tallySamples({ json, count }: Samples, bits: number): Nested<Tally> {
  const width = Math.ceil(bits / 8);
  const rows = Buffer.alloc(count * width);
  const open: { lists: Nested<Tally>[]; first: number }[] = [{ lists: [], first: 0 }];
  let [shot, inLists] = [0, 0];
  for (let at = 0; at < json.length; at++) {
    if (json[at] === QUOTE) at = pack(json, at, rows, shot++ * width, width);
    else if (json[at] === OPEN_LIST) open.push({ lists: [], first: shot });
    else if (json[at] === CLOSE_LIST) {
      const { lists, first } = open.pop() as (typeof open)[number];
      const isInnermost = lists.length === 0 && shot > first;
      if (isInnermost) inLists += shot - first;
      open
        .at(-1)
        ?.lists.push(isInnermost ? tallyRows(rows.subarray(first * width, shot * width), shot - first, bits) : lists);
    }
  }
  if (inLists !== count) throw new Error("a list has both samples and lists");
  return open[0]?.lists[0] as Nested<Tally>;
}

/** Bits above the register's do not count. They are cleared in `rows`. */
export function tallyRows(rows: Buffer, shots: number, bits: number): Tally {
  const width = Math.ceil(bits / 8);
  if (bits % 8 > 0) for (let at = 0; at < rows.length; at += width) (rows[at] as number) &= 2 ** (bits % 8) - 1;
  return new Tally(rows, shots, bits);
}

/** Gives the place of the closing quote. */
function pack(json: Buffer, opening: number, rows: Buffer, row: number, width: number): number {
  const first = opening + '"0x'.length;
  let closing = first;
  while ((VALUES[json[closing] as number] as number) >= 0) closing += 1;
  if (json[opening + 1] !== ZERO || json[opening + 2] !== X || closing === first || json[closing] !== QUOTE) {
    throw new Error(`a sample is not hexadecimal: ${json.toString("utf8", opening, closing + 1).slice(0, 40)}`);
  }
  for (let at = closing - 1, byte = row + width - 1; at >= first && byte >= row; at -= 2, byte--) {
    const high = at > first ? (VALUES[json[at - 1] as number] as number) : 0;
    rows[byte] = (high << 4) | (VALUES[json[at] as number] as number);
  }
  return closing;
}
