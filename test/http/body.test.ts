import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { Transport } from "../../src/http/transport.js";

const BODY = randomBytes(3_000_001);

test("a large answer is whole with or without its length, and only a good one of known length is told early", async () => {
  const server = createServer(({ url }, reply) => {
    reply.writeHead(url === "/bad" ? 500 : 200, url === "/chunked" ? {} : { "content-length": BODY.length });
    for (let at = 0; at < BODY.length; at += 100_000) reply.write(BODY.subarray(at, at + 100_000));
    reply.end();
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const transport = new Transport({ certificates: [], timeoutMs: 60_000 }, {}, new AbortController().signal);
  onTestFinished(() => transport.close().then(() => void server.close()));
  for (const path of ["sized", "chunked", "bad", "sized"]) {
    const told = [];
    let before = 0;
    const arriving = (whole, filled) => {
      told.push(whole.compare(BODY, before, filled, before, filled) === 0 && whole);
      before = filled;
    };
    const url = `http://127.0.0.1:${server.address().port}/${path}`;
    const { body } = await transport.send({ method: "GET", url, headers: {}, arriving });
    expect(body.equals(BODY)).toBe(true);
    expect([before, told.every((each) => each === body)]).toEqual([path === "sized" ? BODY.length : 0, true]);
  }
});
