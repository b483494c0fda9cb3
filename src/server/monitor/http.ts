import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv4, isIPv6 } from "node:net";
import type { Logger } from "pino";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";

export interface HttpAddress {
  readonly host: string;
  readonly port: number;
}

export interface Reply {
  readonly status?: number;
  readonly type: string;
  readonly body: string;
}

export type Routes = ReadonlyMap<string, (query: URLSearchParams) => Reply | Promise<Reply>>;

/** Each connection takes a descriptor that a client of the service might need. */
const BOUNDS = { connections: 64, requests: 64, silenceMs: 10_000 };

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "cache-control": "no-store",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

export const plain = (status: number, text: string): Reply => ({ status, type: "text/plain", body: `${text}\n` });

export function json(value: unknown, status = 200): Reply {
  return { status, type: "application/json", body: `${JSON.stringify(value)}\n` };
}

/** An HTTP server that takes no input but a path and its query. */
export class ReadOnlyServer {
  url = "";
  isOnLoopback = true;
  readonly #server: Server;
  #unanswered = 0;

  constructor(
    private readonly address: HttpAddress,
    private readonly routes: Routes,
    private readonly log: Logger,
    private readonly bounds = BOUNDS,
  ) {
    const { silenceMs, connections } = bounds;
    const timeouts = { headersTimeout: silenceMs / 2, requestTimeout: silenceMs / 2, keepAliveTimeout: silenceMs / 2 };
    this.#server = createServer({ ...timeouts, connectionsCheckingInterval: silenceMs / 10 });
    this.#server.on("request", (request, response) => void this.#answer(request, response));
    // No onlooker may keep a service alive whose stop has failed half-way.
    this.#server.unref().on("connection", (socket) => socket.unref());
    this.#server.timeout = silenceMs;
    this.#server.maxConnections = connections;
  }

  async listen(): Promise<void> {
    const { host, port } = this.address;
    const name = isIPv6(host) ? `[${host}]` : host;
    await once(this.#server.listen(port, host), "listening").catch((error: unknown) => {
      const causes: Record<string, string> = {
        EADDRINUSE: "the port is in use. Choose another, or 0 for any free one",
        EACCES: "the port is for root alone. Choose one from 1024 on",
        EADDRNOTAVAIL: "that is no address of this machine. Give one, or a bare port for 127.0.0.1",
        ENOTFOUND: "there is no such host. Give an address of this machine, or a bare port for 127.0.0.1",
      };
      const cause = causes[codeOf(error) ?? ""] ?? causeOf(error);
      throw new QrmiError("invalid_config", `--http cannot listen on ${name}:${port}: ${cause}.`);
    });
    this.#server.on("error", (error) => this.log.warn(`--http cannot take a connection: ${causeOf(error)}`));
    const bound = this.#server.address() as AddressInfo;
    this.isOnLoopback = isLoopback(bound.address.replace(/^::ffff:/, ""));
    this.url = `http://${name}:${bound.port}/`;
  }

  close(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    // One connection can send any number of requests without waiting.
    if (this.#unanswered >= this.bounds.requests) return void request.socket.destroy();
    this.#unanswered += 1;
    const {
      status = 200,
      type,
      body,
    } = await this.#reply(request).catch((error: unknown) => {
      this.log.error({ err: error }, "an HTTP request failed");
      return plain(500, "The service has failed to answer. Its log says why.");
    });
    this.#unanswered -= 1;
    response.writeHead(status, {
      ...HEADERS,
      "content-type": `${type}; charset=utf-8`,
      "content-length": Buffer.byteLength(body),
      ...(status === 405 && { allow: "GET, HEAD", connection: "close" }),
    });
    response.end(body);
  }

  async #reply({ method, url = "", headers }: IncomingMessage): Promise<Reply> {
    if (!this.#isMeantForUs(headers.host)) {
      return plain(
        403,
        "On loopback, this service answers only to localhost or a loopback address in the Host header.",
      );
    }
    if (method !== "GET" && method !== "HEAD") return plain(405, "Nothing here can be changed. Use GET or HEAD.");
    const [path = "", query] = url.split(/\?(.*)/s);
    const route = this.routes.get(path);
    return route?.(new URLSearchParams(query)) ?? plain(404, "There are only /, /status.json, /metrics and /health.");
  }

  /** A web site can point its own name at 127.0.0.1, and have a visitor's browser read us. A tunnel's port may differ. */
  #isMeantForUs(host: string | undefined): boolean {
    // No browser leaves the header out, and some load balancers' checks do.
    if (!this.isOnLoopback || host === undefined) return true;
    const name = host
      .toLowerCase()
      .replace(/:\d*$/, "")
      .replace(/^\[(.*)\]$/, "$1");
    return name === "localhost" || name === this.address.host.toLowerCase() || isLoopback(name);
  }
}

function isLoopback(address: string): boolean {
  return address === "::1" || (isIPv4(address) && address.startsWith("127."));
}
