/** `TEST_SEED` picks other inputs, and `TEST_FUZZ=100` makes each run a hundred times as long. */
import fc from "fast-check";

export const SEED = Number(process.env.TEST_SEED ?? 1);
const FACTOR = Number(process.env.TEST_FUZZ ?? 1);

/** For `fc.assert` and `fc.sample`. `quick` is the count of inputs in CI. */
export const runs = (quick: number) => ({ seed: SEED, numRuns: Math.ceil(quick * FACTOR) });

/** For `test(name, FUZZING, …)`, so that a long run is not taken for a hang. */
export const FUZZING = { timeout: Math.min(300_000 * Math.max(1, FACTOR), 2 ** 31 - 1) };

const edit = fc.record({
  kind: fc.constantFrom("set", "flip", "insert", "drop", "repeat", "cut", "word", "word"),
  // A plain integer would favour the ends of its range.
  place: fc.noBias(fc.nat(2 ** 30)),
  byte: fc.oneof(fc.constantFrom(0, 0x0a, 0x20, 0x7f, 0x80, 0xff), fc.nat(255)),
  length: fc.integer({ min: 1, max: 64 }),
});

/** One of the good `samples` after a few edits, which reaches deeper than noise does. `words` are the format's own. */
export function damaged(samples: readonly (Buffer | string)[], words: readonly string[] = []): fc.Arbitrary<Buffer> {
  const edits = fc.array(fc.tuple(edit, fc.constantFrom("", ...words)), { minLength: 1, maxLength: 4 });
  return fc.tuple(fc.constantFrom(...samples), edits).map(([sample, all]) =>
    all.reduce((bytes, [{ kind, place, byte, length }, word]) => {
      const at = place % (bytes.length + 1);
      const [put, dropped] = {
        set: () => [Buffer.of(byte), 1] as const,
        flip: () => [Buffer.of((bytes[at] ?? 0) ^ (1 << (byte & 7))), 1] as const,
        insert: () => [Buffer.of(byte), 0] as const,
        drop: () => [Buffer.of(), length] as const,
        repeat: () => [bytes.subarray(at, at + length), 0] as const,
        cut: () => [Buffer.of(), bytes.length] as const,
        word: () => [Buffer.from(word), byte & 1 ? 0 : Buffer.byteLength(word)] as const,
      }[kind]();
      return Buffer.concat([bytes.subarray(0, at), put, bytes.subarray(at + dropped)]);
    }, Buffer.from(sample)),
  );
}

/** The same, for a parser that takes text. */
export const damagedText = (samples: readonly string[], words: readonly string[] = []) =>
  damaged(samples, words).map(String);

const ODD_VALUES = [
  null,
  true,
  0,
  -1,
  0.5,
  2 ** 31,
  2 ** 53,
  1e308,
  "",
  "%s%n",
  "x".repeat(5000),
  [],
  [null],
  [[]],
  {},
];

const partsOf = (value: unknown): number =>
  typeof value === "object" && value ? Object.values(value).reduce<number>((sum, part) => sum + partsOf(part), 1) : 1;

/** `sample` with a few of its parts, at any depth, left out or replaced. It is still JSON. */
export function reshaped(sample: unknown, values: readonly unknown[] = []): fc.Arbitrary<unknown> {
  const change = fc.tuple(fc.noBias(fc.nat(2 ** 30)), fc.constantFrom(undefined, ...ODD_VALUES, ...values));
  return fc.array(change, { minLength: 1, maxLength: 3 }).map((changes) =>
    changes.reduce((value, [place, put]) => {
      let left = place % partsOf(value);
      return JSON.parse(JSON.stringify(value, (_, part) => (left-- === 0 ? put : part)) ?? "null");
    }, sample),
  );
}
