import { open } from "node:fs/promises";

const NEWLINE = 0x0a;

/** A file's lines from the last to the first, a few at a time. What is appended meanwhile is left out. */
export async function* linesBackwards(path: string, blockBytes = 64 * 1024): AsyncGenerator<string[]> {
  const file = await open(path);
  try {
    /** The end of a line that begins in an earlier block. */
    let rest = Buffer.alloc(0);
    for (let end = (await file.stat()).size; end > 0; end -= blockBytes) {
      const start = Math.max(end - blockBytes, 0);
      const { buffer } = await file.read(Buffer.alloc(end - start), 0, end - start, start);
      const bytes = Buffer.concat([buffer, rest]);
      const cut = bytes.indexOf(NEWLINE);
      rest = cut < 0 ? bytes : bytes.subarray(0, cut);
      if (cut >= 0)
        yield String(bytes.subarray(cut + 1))
          .split("\n")
          .reverse();
    }
    yield [String(rest)];
  } finally {
    await file.close();
  }
}
