import type { Readable } from "node:stream";
import { type Dispatcher, EnvHttpProxyAgent } from "undici";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import type { Arriving } from "../core/task.js";
import type { Environment } from "../host/settings.js";
import { readWhole } from "./body.js";
import { contextTrusting } from "./certificates.js";
import { VendorFault } from "./fault.js";
import "./parser.js";
import { redact } from "./redact.js";

/** After these, no byte of the request has left this machine. */
const NOT_CONNECTED =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|UND_ERR_PRX_\w+|ERR_SSL_WRONG_VERSION_NUMBER)$/;
const UNTRUSTED = /CERT|UNABLE_TO_VERIFY/;
/** No encoding keeps these parts of a path from leading to another route. */
const LEAVES_ITS_PATH = /^[^?]*\/(\.|%2e){1,2}([/?]|$)/i;
const CAUSES: Record<string, string> = {
  ECONNREFUSED: "nothing is listening there",
  ENOTFOUND: "there is no such host",
  UND_ERR_SOCKET: "the connection was closed",
  ECONNRESET: "the connection was closed",
  UND_ERR_CONNECT_TIMEOUT: "it did not take the connection in time",
  UND_ERR_HEADERS_TIMEOUT: "it did not answer in time",
  UND_ERR_BODY_TIMEOUT: "its answer stalled",
  ERR_SSL_WRONG_VERSION_NUMBER: "it does not speak https",
};
/** A vendor that asks for a longer pause is more likely wrong than right. */
const MAX_RETRY_AFTER_MS = 3600_000;

export interface Network {
  /** Trusted beside the usual ones. */
  readonly certificates: readonly string[];
  /** Only for a user's own copies, where rclone has been told the same. */
  readonly trustsAnyServer?: boolean;
  /** An address, or "none". By default the variables http_proxy, https_proxy and no_proxy decide. */
  readonly proxy?: string | undefined;
  readonly noProxy?: string | undefined;
  /** How long a server may stay silent. */
  readonly timeoutMs: number;
  /** 0 is no limit. By default undici's. */
  readonly connectTimeoutMs?: number;
}

export interface Call {
  readonly method: string;
  readonly url: string;
  /** Its path is sent as it is written. Otherwise "." and ".." parts, which an S3 key may have, are refused. */
  readonly isVerbatim?: boolean;
  /** It gets a connection of its own. One that the server closed while it lay idle would leave its fate in doubt. */
  readonly isOneOff?: boolean;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array | Readable | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Only for an answer of 200 that states its length. */
  readonly arriving?: Arriving | undefined;
}

export interface Answer {
  readonly status: number;
  readonly headers: Dispatcher.ResponseData["headers"];
  readonly body: Buffer;
  readonly retryAfterMs: number | undefined;
}

/** HTTP through the site's proxy and with its certificates. It follows no redirect, which could lead a key astray. */
export class Transport {
  /** An answer has come from one of our emulators. */
  isEmulated = false;
  #dispatcher: Dispatcher;
  #forOneOffs: Dispatcher | undefined;

  constructor(
    private network: Network,
    private readonly env: Environment,
    private readonly stop: AbortSignal,
  ) {
    this.#dispatcher = createDispatcher(network, env);
  }

  /** Calls under way end on their old connections. */
  configure(network: Network): void {
    const old = [this.#dispatcher, this.#forOneOffs];
    this.#dispatcher = createDispatcher(network, this.env);
    this.#forOneOffs = undefined;
    this.network = network;
    for (const each of old) each?.close().catch(() => {});
  }

  /** Any status is an answer. Throws a VendorFault if there is none, or none whole. */
  async send({ method, url, headers, body, signal, isVerbatim, isOneOff, arriving }: Call): Promise<Answer> {
    // Not AbortSignal.any, which on Node 20 leaves something on the long-lived signal for each call.
    const abort = new AbortController();
    const giveUp = (): void => abort.abort();
    const signals = signal ? [this.stop, signal] : [this.stop];
    for (const each of signals) each.throwIfAborted();
    if (!isVerbatim && LEAVES_ITS_PATH.test(url))
      throw new VendorFault("refused", `a name of "." or ".." cannot be sent to ${new URL(url).host}.`);
    for (const each of signals) each.addEventListener("abort", giveUp);
    try {
      const timeouts = { headersTimeout: this.network.timeoutMs, bodyTimeout: this.network.timeoutMs };
      const options = { method, headers, body: body ?? null, signal: abort.signal };
      const { origin, pathname, search } = new URL(url);
      const path = isVerbatim ? url.slice(url.indexOf("/", "https://".length)) : pathname + search;
      if (isOneOff) this.#forOneOffs ??= createDispatcher(this.network, this.env);
      const dispatcher = (isOneOff && this.#forOneOffs) || this.#dispatcher;
      const reply = await dispatcher.request({
        origin,
        path,
        ...options,
        ...timeouts,
        ...(isOneOff && { reset: true }),
      });
      this.isEmulated ||= reply.headers["qrmi-emulated"] === "true";
      const length = method === "HEAD" ? 0 : Number(reply.headers["content-length"] ?? Number.NaN);
      return {
        status: reply.statusCode,
        headers: reply.headers,
        body: await readWhole(reply.body, length, reply.statusCode === 200 ? arriving : undefined),
        retryAfterMs: retryAfter(String(reply.headers["retry-after"] ?? ""), String(reply.headers.date ?? "")),
      };
    } catch (error) {
      for (const each of signals) each.throwIfAborted();
      throw error instanceof QrmiError ? error : unanswered(new URL(url).host, error);
    } finally {
      for (const each of signals) each.removeEventListener("abort", giveUp);
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#dispatcher.destroy(), this.#forOneOffs?.destroy()]);
  }
}

export function createDispatcher(network: Omit<Network, "timeoutMs">, env: Environment): Dispatcher {
  const { certificates, proxy, noProxy, connectTimeoutMs } = network;
  const tls = {
    ...(certificates.length > 0 && { secureContext: contextTrusting(certificates) }),
    ...(network.trustsAnyServer && { rejectUnauthorized: false }),
    ...(connectTimeoutMs !== undefined && { timeout: connectTimeoutMs }),
  };
  const variable = (name: string): string => env[name] ?? env[name.toUpperCase()] ?? "";
  const withScheme = (text: string): string => (text === "" || text.includes("://") ? text : `http://${text}`);
  const chosen = (name: string): string => (proxy === "none" ? "" : (proxy ?? withScheme(variable(name))));
  const direct = proxy ? [] : [variable("no_proxy"), "localhost", "127.0.0.1", "[::1]"];
  const exceptions = [noProxy, ...direct].filter(Boolean).join(",");
  return new EnvHttpProxyAgent({
    httpProxy: chosen("http_proxy"),
    httpsProxy: chosen("https_proxy"),
    noProxy: exceptions.split(/[,\s]+/).includes("*") ? "*" : exceptions,
    // Proxies commonly allow a tunnel only to port 443, so plain HTTP is forwarded instead.
    proxyTunnel: false,
    connect: tls,
    requestTls: tls,
    proxyTls: tls,
  });
}

/** Seconds, or a date, which is taken against the server's own clock. */
export function retryAfter(header: string, serverDate: string): number | undefined {
  const seconds = /^\d+(\.\d+)?$/.test(header.trim());
  const wait = seconds ? Number(header) * 1000 : Date.parse(header) - (Date.parse(serverDate) || Date.now());
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), MAX_RETRY_AFTER_MS);
}

export function unanswered(host: string, error: unknown): VendorFault {
  const code = codeOf(error) ?? "";
  const cause = CAUSES[code] ?? redact(causeOf(error) || code);
  if (UNTRUSTED.test(code)) {
    return new VendorFault(
      "denied",
      `the certificate of ${host} is not trusted: ${cause}. Name its authority in a CA file.`,
    );
  }
  // undici refuses a header that has a line break before it sends anything, and names it without its value.
  if (code === "UND_ERR_INVALID_ARG") return new VendorFault("refused", `cannot send a request to ${host}: ${cause}.`);
  const isUnsent =
    NOT_CONNECTED.test(code) || (error as NodeJS.ErrnoException).syscall === "connect" || /^Proxy response/.test(cause);
  const what = isUnsent ? `cannot reach ${host}` : `no answer from ${host}`;
  return new VendorFault("broken", `${what}: ${cause}.`, { mayHaveActed: !isUnsent });
}
