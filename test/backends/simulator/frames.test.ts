import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeHeader, FrameReader } from "../../../src/backends/simulator/frames.js";

test("messages come out whole however the pipe cuts them", () => {
  const message = fc.record({
    header: fc.record({ text: fc.string({ unit: "grapheme" }) }),
    body: fc.uint8Array().map(Buffer.from),
  });
  const property = fc.property(fc.array(message), fc.integer({ min: 1, max: 40 }), (messages, size) => {
    const stream = Buffer.concat(messages.flatMap(({ header, body }) => [encodeHeader(header, body.length), body]));
    const [reader, read] = [new FrameReader(), []];
    for (let at = 0; at < stream.length; at += size) read.push(...reader.push(stream.subarray(at, at + size)));
    expect(read).toEqual(messages);
  });
  fc.assert(property, { seed: 1 });
});

test("stray text is not taken for a message", () => {
  expect(() => [...new FrameReader().push(Buffer.from("Traceback (most recent call last)"))]).toThrow("not a message");
});
