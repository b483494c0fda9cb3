/** The bucket that the emulator makes for its clients, and its way to the objects that they point it at. */
import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import http from "node:http";
import https from "node:https";
import { causeOf, QrmiError } from "../../core/errors.js";
import { encode, presign, whyRefused } from "./signature.js";

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;
const TIMEOUT_MS = 120_000;

export class Bucket {
  #url = "";
  /** Writes that have begun. Emptying the bucket waits for them, or one could land afterwards. */
  readonly #writes = new Set<Promise<unknown>>();
  readonly #closing = new AbortController();

  constructor() {
    setMaxListeners(0, this.#closing.signal);
  }

  get url(): string {
    return this.#url;
  }

  async create(server: string): Promise<void> {
    this.#url = `${server.replace(/\/+$/, "")}/emulated-${randomBytes(4).toString("hex")}`;
    try {
      await send("PUT", presign("PUT", this.#url), this.#closing.signal);
    } catch (error) {
      throw new QrmiError("backend_unavailable", `cannot make a bucket at ${server}: ${causeOf(error)}.`);
    }
  }

  async keys(after = ""): Promise<string[]> {
    const query = `list-type=2&encoding-type=url${after && `&start-after=${encode(after)}`}`;
    const page = (await send("GET", presign("GET", `${this.#url}?${query}`), this.#closing.signal)).toString();
    const keys = [...page.matchAll(/<Key>([^<]*)<\/Key>/g)].map(([, key]) => decodeURIComponent(key ?? ""));
    return page.includes("<IsTruncated>true<") ? [...keys, ...(await this.keys(keys.at(-1)))] : keys;
  }

  async empty(): Promise<void> {
    await Promise.allSettled(this.#writes);
    for (const key of await this.keys()) {
      await send(
        "DELETE",
        presign("DELETE", `${this.#url}/${key.split("/").map(encode).join("/")}`),
        this.#closing.signal,
      );
    }
  }

  async read(presigned: string, signal: AbortSignal): Promise<Buffer> {
    return send("GET", this.#admit("GET", presigned), signal);
  }

  async write(presigned: string, content: Buffer): Promise<void> {
    const write = send("PUT", this.#admit("PUT", presigned), this.#closing.signal, content);
    this.#writes.add(write);
    await write.finally(() => this.#writes.delete(write));
  }

  close(): void {
    this.#closing.abort();
  }

  /** Anyone on the machine can submit a job, so a job must not be able to send the emulator to any host it likes. */
  #admit(method: string, presigned: string): URL {
    const url = new URL(presigned);
    if (!LOOPBACK.test(url.hostname) && url.hostname !== new URL(this.#url).hostname) {
      throw new Error(`the emulator reaches only loopback and the host of --s3, not ${url.hostname}`);
    }
    const refusal = whyRefused(method, url);
    if (refusal) throw new Error(refusal);
    return url;
  }
}

/** Not by fetch, whose own work takes longer than the store's, and would count as the QPU's idle time. */
function send(method: string, url: URL, signal: AbortSignal, body: Buffer | null = null): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const sent = (url.protocol === "https:" ? https : http).request(url, { method, signal, timeout: TIMEOUT_MS });
    const fail = (error: Error): void => reject(new Error(`${url.host} cannot be reached (${causeOf(error)})`));
    sent.on("timeout", () => sent.destroy(new Error("it has stopped answering")));
    sent.on("error", (error: NodeJS.ErrnoException) => {
      // The store may have closed a connection that lay idle.
      if (sent.reusedSocket && error.code === "ECONNRESET") resolve(send(method, url, signal, body));
      else fail(error);
    });
    sent.on("response", (reply) => {
      const chunks: Buffer[] = [];
      reply.on("data", (chunk: Buffer) => chunks.push(chunk)).on("error", fail);
      reply.on("end", () => {
        const [status = 0, content] = [reply.statusCode, Buffer.concat(chunks)];
        if (status >= 200 && status < 300) return resolve(content);
        const code = /<Code>(\w+)</.exec(content.toString())?.[1];
        reject(new Error(`the store answered ${status}${code ? ` ${code}` : ""}`));
      });
    });
    sent.end(body);
  });
}
