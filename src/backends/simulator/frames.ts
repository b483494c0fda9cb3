/**
 * Messages on the worker's pipes: the lengths of header and body as two big-endian uint32, a JSON header, and the body.
 * worker/qrmi_simulator/frames.py is the other end.
 */
import { MAX_BODY_BYTES } from "../../core/task.js";

const PREFIX_BYTES = 8;
const MAX_HEADER_BYTES = 1 << 24;

export function encodeHeader(header: object, bodyBytes: number): Buffer {
  const frame = Buffer.from(`${" ".repeat(PREFIX_BYTES)}${JSON.stringify(header)}`);
  frame.writeUInt32BE(frame.length - PREFIX_BYTES, 0);
  frame.writeUInt32BE(bodyBytes, 4);
  return frame;
}

/** Puts messages together from the chunks of a stream, copying each byte once. */
export class FrameReader {
  #buffer = Buffer.alloc(PREFIX_BYTES);
  #filled = 0;
  #headerBytes: number | undefined;

  /** The messages that `chunk` completes. Throws if the stream holds anything else. */
  *push(chunk: Buffer): Generator<{ header: unknown; body: Buffer }> {
    for (let offset = 0; offset < chunk.length; ) {
      const copied = chunk.copy(this.#buffer, this.#filled, offset);
      offset += copied;
      this.#filled += copied;
      if (this.#filled < this.#buffer.length) return;

      const full = this.#buffer;
      const headerBytes = this.#headerBytes;
      this.#filled = 0;
      if (headerBytes === undefined) {
        const [header, body] = [full.readUInt32BE(0), full.readUInt32BE(4)];
        if (header === 0 || header > MAX_HEADER_BYTES || body > MAX_BODY_BYTES) throw new Error("not a message");
        this.#headerBytes = header;
        this.#buffer = Buffer.allocUnsafeSlow(header + body);
      } else {
        this.#headerBytes = undefined;
        this.#buffer = Buffer.alloc(PREFIX_BYTES);
        yield { header: JSON.parse(full.toString("utf8", 0, headerBytes)), body: full.subarray(headerBytes) };
      }
    }
  }
}
