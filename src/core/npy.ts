import { constants, inflateSync } from "node:zlib";
import { isObject } from "./json.js";

export interface NpyArray {
  /** NumPy's type string, such as "<f8". */
  readonly type: string;
  readonly shape: readonly number[];
  /** In row-major order. */
  readonly data: Buffer;
}

/** The value within IBM's `{"__type__": type, "__value__": …}`, or undefined if it is anything else. */
export function typedValue(value: unknown, ...types: string[]): unknown {
  return isObject(value) && types.includes(value.__type__ as string) ? value.__value__ : undefined;
}

/** Reads IBM's typed "ndarray": an .npy file, deflated, in base64. Throws a plain Error that gives the cause. */
export function decodeNpy(base64: string, maxBytes?: number): NpyArray {
  const file = inflateSync(Buffer.from(base64, "base64"), maxBytes === undefined ? {} : { maxOutputLength: maxBytes });
  const { header, type, shape, width } = readHeader(file);
  const data = file.subarray(header.length);
  if (data.length !== sizeOf(shape) * width) throw new Error("its length does not fit its shape");
  return { type, shape, data: header.includes("'fortran_order': True") ? transpose(data, shape, width) : data };
}

export const NPY_HEAD_CHARACTERS = 2048;

/** The same array's shape, from its first bytes alone. */
export function shapeOfNpy(base64: string): readonly number[] {
  const start = Buffer.from(base64.slice(0, NPY_HEAD_CHARACTERS), "base64");
  return readHeader(inflateSync(start, { finishFlush: constants.Z_SYNC_FLUSH })).shape;
}

function readHeader(file: Buffer): Omit<NpyArray, "data"> & { header: string; width: number } {
  if (file.toString("latin1", 0, 6) !== "\x93NUMPY") throw new Error("it is not an .npy file");
  const header = file.toString("latin1", 0, file[6] === 1 ? 10 + file.readUInt16LE(8) : 12 + file.readUInt32LE(8));
  const [, type, width] = /'descr': '([<>|=][a-z](\d+))'/.exec(header) ?? [];
  const dimensions = /'shape': \(([\d, ]*)\)/.exec(header)?.[1];
  if (!type || dimensions === undefined) throw new Error("it does not hold plain numbers");
  return { header, type, width: Number(width), shape: dimensions.match(/\d+/g)?.map(Number) ?? [] };
}

export function sizeOf(shape: readonly number[]): number {
  return shape.reduce((product, length) => product * length, 1);
}

/** From column-major order to row-major. */
function transpose(data: Buffer, shape: readonly number[], width: number): Buffer {
  const rows = Buffer.alloc(data.length);
  for (let from = 0; from < data.length / width; from++) {
    let [rest, to] = [from, 0];
    for (const length of shape) {
      to = to * length + (rest % length);
      rest = Math.floor(rest / length);
    }
    data.copy(rows, to * width, from * width, (from + 1) * width);
  }
  return rows;
}
