import { createServer, type IncomingMessage, request, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";

export interface Passed {
  readonly line: string;
  readonly headers: IncomingMessage["headers"];
  readonly body: Buffer;
  readonly at: number;
}
/** With `rest`, half of the body is sent at once. The connection is cut when that promise resolves. */
type Reply = { status: number; headers: Record<string, unknown>; body: Buffer; rest?: Promise<unknown> };
type Rule = { match: RegExp; times: number; act(forward: () => Promise<Reply>): Promise<Reply | undefined> };

/**
 * An HTTP server that passes requests on to a loopback server, keeps a record of them, and can stop or change one.
 * It also serves as a forward proxy for that server.
 */
export class Relay {
  readonly passed: Passed[] = [];
  url = "";
  #rules: Rule[] = [];
  readonly #server: Server;

  private constructor(
    private readonly target: URL,
    tls?: object,
  ) {
    const serve = (incoming, outgoing) => this.#serve(incoming, outgoing).catch(() => outgoing.destroy());
    this.#server = tls ? createTlsServer(tls, serve) : createServer(serve);
  }

  /** A test that runs beside others gives `onFinished` from its own context, and so does a program that is no test. */
  static async start(target: string, tls?: object, onFinished?: (close: () => void) => void) {
    onFinished ??= (await import("vitest")).onTestFinished;
    const relay = new Relay(new URL(target), tls);
    await new Promise((resolve) => relay.#server.listen(0, "127.0.0.1", resolve));
    relay.url = `${tls ? "https" : "http"}://127.0.0.1:${relay.#server.address().port}`;
    onFinished(() => relay.close());
    return relay;
  }

  /** The same address, through this relay. */
  via(address: string) {
    return address.replace(this.target.origin, this.url);
  }

  /** Resolves when a request such as "POST /v1/jobs" has come and, with "after", taken effect. It gets no answer. */
  stall(match: RegExp, when: "before" | "after") {
    return new Promise<void>((resolve) => {
      this.on(match, async (forward) => {
        if (when === "after") await forward();
        resolve();
        return undefined;
      });
    });
  }

  /** Changes the JSON of every matching reply. */
  rewrite(match: RegExp, change: (json) => unknown) {
    const act = async (forward) => {
      const reply = await forward();
      return reply.status === 200
        ? { ...reply, body: Buffer.from(JSON.stringify(change(JSON.parse(reply.body)))) }
        : reply;
    };
    this.on(match, act, Infinity);
  }

  answer(match: RegExp, status: number, body: string, times = 1) {
    this.on(match, async () => ({ status, headers: {}, body: Buffer.from(body) }), times);
  }

  on(match: RegExp, act: Rule["act"], times = 1) {
    this.#rules.push({ match, act, times });
  }

  clear() {
    this.#rules = [];
  }

  matching(pattern: RegExp) {
    return this.passed.filter(({ line }) => pattern.test(line));
  }

  cutIdleConnections() {
    this.#server.closeIdleConnections();
  }

  close() {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  async #serve(incoming: IncomingMessage, outgoing: ServerResponse) {
    const { method, headers } = incoming;
    const path = incoming.url.replace(/^http:\/\/[^/]+/, "");
    const body = Buffer.concat(await incoming.toArray());
    const line = `${method} ${path}`;
    this.passed.push({ line, headers, body, at: performance.now() });
    const forward = () =>
      new Promise<Reply>((resolve, reject) => {
        request(this.target.origin, { method, path, headers, agent: false }, (reply) =>
          reply
            .toArray()
            .then(
              (chunks) => resolve({ status: reply.statusCode, headers: reply.headers, body: Buffer.concat(chunks) }),
              reject,
            ),
        )
          .on("error", reject)
          .end(body);
      });
    const rule = this.#rules.find(({ match, times }) => times > 0 && match.test(line));
    if (rule) rule.times -= 1;
    const reply = await (rule ? rule.act(forward) : forward());
    if (!reply) return;
    const { "transfer-encoding": _, connection: __, ...kept } = reply.headers;
    const length = method === "HEAD" ? {} : { "content-length": reply.body.length };
    outgoing.writeHead(reply.status, { ...kept, ...length });
    if (!reply.rest) return void outgoing.end(reply.body);
    await new Promise((resolve) => outgoing.write(reply.body.subarray(0, reply.body.length >> 1), resolve));
    await reply.rest;
    outgoing.destroy();
  }
}
