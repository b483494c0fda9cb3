/** Holds a payload to the site's limits, while other requests are answered. */
import { createInflate } from "node:zlib";
import { type Limits, overLimit, requirePayloadSize } from "../core/limits.js";
import { requireWithin, surveying } from "../core/survey.js";
import type { Program } from "../core/task.js";
import { release } from "../host/memory.js";
import { inSlices, STEP_BYTES } from "../host/slices.js";

/** Deflate packs at most 1032 bytes into one, and base64 spends four letters on three. */
const MOST_PER_LETTER = 774;

/** By owner. Each user inflates one text at a time, as the threads that do it also write to the disk. */
const lines = new Map<string, Promise<unknown>>();

export async function requireModest(owner: string, payload: Buffer, program: Program, limits: Limits): Promise<void> {
  requirePayloadSize(payload.length, limits);
  const survey = await inSlices(surveying(payload, program));
  requireWithin(survey, limits);

  let room = limits.max_inflated_bytes;
  let letters = survey.packed.reduce((sum, { length }) => sum + length, 0);
  for (const text of survey.packed) {
    if (letters * MOST_PER_LETTER <= room) return;
    letters -= text.length;
    const size = Promise.resolve(lines.get(owner)).then(() => inflatedSize(text, room));
    lines.set(owner, size);
    room -= await size;
    if (room >= 0) continue;
    const finding = "the payload's circuits and arrays inflate to more than is allowed";
    throw overLimit("max_inflated_bytes", limits.max_inflated_bytes, finding, "Split it into several tasks");
  }
}

/** Stops once it is past `most`, and keeps nothing. A damaged text counts as far as it goes: its reader will say why. */
function inflatedSize(text: Buffer, most: number): Promise<number> {
  const inflater = createInflate({ chunkSize: Math.min(Math.max(text.length * 4, 1 << 14), 1 << 20) });
  const pieces = decoded(text);
  let size = 0;
  const feed = (error?: unknown): void => {
    if (error || inflater.destroyed) return;
    const { value } = pieces.next();
    if (value) inflater.write(value, feed);
    else inflater.end();
  };
  inflater.on("data", (chunk: Buffer) => {
    size += chunk.length;
    // The inflater has moved on from a buffer that it has filled.
    release(chunk);
    if (size > most) inflater.destroy();
  });
  feed();
  return new Promise((resolve) => {
    for (const event of ["end", "error", "close"]) inflater.on(event, () => resolve(size));
  });
}

/** Some writers of JSON escape a slash or a plus sign, and some of base64 break its lines. */
function* decoded(text: Buffer): Generator<Buffer, undefined> {
  const longestEscape = 6;
  let rest = "";
  for (let at = 0, end = 0; at < text.length; at = end) {
    end = Math.min(at + STEP_BYTES, text.length);
    const cut = end < text.length ? text.subarray(end - longestEscape, end).indexOf("\\") : -1;
    if (cut >= 0) end += cut - longestEscape;
    const letters =
      rest +
      text
        .toString("latin1", at, end)
        .replace(/\\u00([\da-f]{2})|\\[nrt]/gi, (_, code) => (code ? String.fromCharCode(Number(`0x${code}`)) : ""))
        .replace(/[^\w+/]/g, "");
    const whole = end < text.length ? letters.length - (letters.length % 4) : letters.length;
    rest = letters.slice(whole);
    yield Buffer.from(letters.slice(0, whole), "base64");
  }
}
