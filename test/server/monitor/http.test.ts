import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { plain, ReadOnlyServer } from "../../../src/server/monitor/http.js";
import { Pacer } from "../../../src/server/monitor/pacer.js";
import { get } from "./scrape.js";

async function serve(routes = {}, bounds = {}) {
  const all = new Map(Object.entries({ "/": () => plain(200, "héllo"), ...routes }));
  const limits = { connections: 8, requests: 8, silenceMs: 60_000, ...bounds };
  const server = new ReadOnlyServer({ host: "127.0.0.1", port: 0 }, all, pino({ level: "silent" }), limits);
  await server.listen();
  onTestFinished(() => server.close());
  return server;
}

/** `ended` resolves with what the server has sent, once it has closed the connection. */
async function open({ url }: ReadOnlyServer, sent = "") {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  await once(socket, "connect");
  socket.write(sent);
  return { socket, ended: text(socket).catch(() => "") };
}

test("it answers GET and HEAD alone, and always under a strict policy", async () => {
  const { url } = await serve({ "/broken": () => Promise.reject(new Error("SECRET")) });
  const replies = [
    await get(url, "/?a=b?c"),
    await get(url, "/", { method: "HEAD" }),
    await get(url, "/", { method: "POST" }),
    await get(url, "/", { method: "OPTIONS" }),
    await get(url, "/../<SECRET>%"),
    await get(url, "/broken"),
  ];
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 405, 405, 404, 500]);
  expect(replies[0].body).toBe("héllo\n");
  expect(replies[1]).toMatchObject({ body: "", headers: { "content-length": "7" } });
  expect(replies[2].headers.allow).toBe("GET, HEAD");
  for (const { headers, body } of replies) {
    expect(body).not.toContain("SECRET");
    expect(headers["content-security-policy"]).toMatch(/^default-src 'none'(; [a-z-]+ '(self|none)')+$/);
    expect(headers).toMatchObject({ "x-content-type-options": "nosniff", "cache-control": "no-store" });
    expect(headers["access-control-allow-origin"]).toBeUndefined();
  }
});

test("on loopback it answers only to loopback's names, on any port", async () => {
  const server = await serve();
  const statusFor = async (host: string) => (await get(server.url, "/", { headers: { host } })).status;
  for (const host of ["localhost", "LOCALHOST:8080", "127.0.0.1:1", "127.0.1.1", "[::1]:9830"])
    expect(await statusFor(host), host).toBe(200);
  for (const host of ["site.example", "127.0.0.1.example", "localhost.example:80", "example:localhost", "192.0.2.1"])
    expect(await statusFor(host), host).toBe(403);
  expect(await (await open(server, "GET / HTTP/1.0\r\n\r\n")).ended).toMatch(/^HTTP\/1.1 200/);
  server.isOnLoopback = false;
  expect(await statusFor("site.example")).toBe(200);
});

test("it drops a client that is silent, that never ends its headers, or that speaks no HTTP", async () => {
  const server = await serve({}, { silenceMs: 200 });
  const [silent, slow, other] = await Promise.all(
    ["", "GET / HTTP/1.1\r\n", "\x16\x03\x01"].map((sent) => open(server, sent)),
  );
  const drip = setInterval(() => slow.socket.write("a: b\r\n"), 20);
  onTestFinished(() => clearInterval(drip));
  expect(await silent.ended).toMatch(/^(HTTP\/1.1 408|$)/);
  expect(await slow.ended).toMatch(/^(HTTP\/1.1 408|$)/);
  expect(await other.ended).toMatch(/^(HTTP\/1.1 40[08]|$)/);
});

test("it takes only so many connections, and more once one has gone", async () => {
  const server = await serve({}, { connections: 2 });
  const [first] = [await open(server), await open(server)];
  await expect(get(server.url, "/")).rejects.toMatchObject({ code: "ECONNRESET" });
  first.socket.destroy();
  await expect.poll(async () => (await get(server.url, "/")).status, { timeout: 60_000 }).toBe(200);
});

test("one connection cannot pile up requests", async () => {
  let answer = (_: unknown) => {};
  const held = new Promise((resolve) => {
    answer = resolve;
  });
  const route = vi.fn(() => held);
  const server = await serve({ "/slow": route }, { requests: 3 });
  await (await open(server, "GET /slow HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(100))).ended;
  expect(route).toHaveBeenCalledTimes(3);
  answer(plain(200, ""));
  expect((await get(server.url, "/")).status).toBe(200);
});

test("other work runs between two answers, also after one that fails", async () => {
  const [pacer, order] = [new Pacer(), []];
  const work = (name: string) => () => {
    order.push(name);
    setImmediate(() => order.push("other"));
    if (name === "bad") throw new Error(name);
  };
  await Promise.allSettled(["one", "bad", "two"].map((name) => pacer.inTurn(work(name))));
  expect(order).toEqual(["one", "other", "bad", "other", "two"]);
});
