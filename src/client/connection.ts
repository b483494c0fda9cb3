import { QrmiError } from "../core/errors.js";
import { uptimeMs } from "../host/clock.js";
import { durationSetting, type Environment } from "../host/settings.js";
import { checkServiceEndpoint, splitEndpoint } from "../protocol/address.js";
import type { Replies } from "../protocol/replies.js";
import type { Operation, Request } from "../protocol/requests.js";
import { MAX_HEADER_BYTES, PROTOCOL_VERSION } from "../protocol/wire.js";
import { ensureEmbedded, likelyEmbedded } from "./embedded.js";
import { Link } from "./link.js";
import { configuredEndpoint } from "./locate.js";
import { readReply } from "./reply.js";

/** How long a release or a cancel may keep its caller waiting. */
const FAREWELL_MS = 5000;
const WHEN_TURNED_AWAY =
  "You are past max_connections, or it is out of open files. End some of your programs, or ask your admin.";

export interface CallOptions {
  /** Stops waiting for the reply. It does not undo the request. */
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((progress: string) => void) | undefined;
  readonly body?: Uint8Array;
  /** Never given up, however long the service is away or its disk full: for a release or a cancel. */
  readonly insistent?: boolean;
}

export interface Reply<Op extends Operation> {
  readonly result: Replies[Op];
  readonly body: Buffer | undefined;
}

interface Pending extends CallOptions {
  readonly frames: Uint8Array[];
  readonly since: number;
  resolve(reply: { result: unknown; body: Buffer | undefined }): void;
  reject(error: unknown): void;
}

/** Requests to the service. Each time that its link connects, it sends every unanswered request again, in order. */
export class Connection {
  readonly #embedded: boolean;
  readonly #firstPatienceMs: number;
  readonly #laterPatienceMs: number;
  readonly #pending = new Map<string, Pending>();
  readonly #farewells = new Set<() => void>();
  #unsent = new Set<string>();
  #lastId = 0;
  #sending = false;
  #starting = false;
  readonly #closing = new AbortController();
  readonly #link: Link;
  readonly #watch: NodeJS.Timeout;

  constructor(
    private readonly env: Environment,
    endpoint = configuredEndpoint(env),
  ) {
    this.#embedded = endpoint === undefined;
    const key = endpoint && splitEndpoint(checkServiceEndpoint(endpoint, "endpoint")).key;
    this.#firstPatienceMs = durationSetting(env, "QRMI_CONNECT_SECONDS", 10);
    this.#laterPatienceMs = durationSetting(env, "QRMI_RECONNECT_SECONDS", 300);
    this.#link = new Link(env, key, {
      onReady: () => {
        this.#unsent = new Set(this.#pending.keys());
        void this.#send();
      },
      onLost: () => {
        for (const stopWaiting of this.#farewells) stopWaiting();
      },
    });
    this.#watch = setInterval(() => this.#whileAway(), 250);
    void this.#receive();
    if (endpoint) this.#connect(endpoint);
  }

  /** Undefined until the embedded service has been found. */
  get endpoint(): string | undefined {
    return this.#link.endpoint;
  }

  get isConnected(): boolean {
    return this.#link.awaySince === null;
  }

  /** Whether it was connected once, and is not now. */
  get isLost(): boolean {
    return this.#link.everConnected && !this.isConnected;
  }

  call<Op extends Operation>(op: Op, args: Request<Op>, options: CallOptions = {}): Promise<Reply<Op>> {
    const id = String(++this.#lastId);
    const { signal, body } = options;
    const abort = (): void => this.#take(id)?.reject(signal?.reason);
    return new Promise<{ result: unknown }>((resolve, reject) => {
      signal?.throwIfAborted();
      this.#closing.signal.throwIfAborted();
      const header = Buffer.from(JSON.stringify({ v: PROTOCOL_VERSION, id, op, args }));
      if (header.length > MAX_HEADER_BYTES) throw new QrmiError("bad_request", `the arguments of ${op} are too long.`);
      const frames = [header, ...(body ? [body] : [])];
      this.#pending.set(id, { ...options, frames, since: uptimeMs(), resolve, reject });
      this.#unsent.add(id);
      signal?.addEventListener("abort", abort);
      if (this.isConnected) void this.#send();
      else void this.#startEmbedded();
    }).finally(() => signal?.removeEventListener("abort", abort)) as Promise<Reply<Op>>;
  }

  /**
   * Sends a release or a cancel. If the service is away or slow, the caller is let go and the request stays pending:
   * dropped, it would leave a QPU held for as long as this process lives.
   */
  letGo<Op extends Operation>(op: Op, args: Request<Op>): Promise<void> {
    return new Promise((resolve) => {
      const stopWaiting = (): void => {
        clearTimeout(timer);
        this.#farewells.delete(stopWaiting);
        resolve();
      };
      const timer = setTimeout(stopWaiting, this.isConnected ? FAREWELL_MS : 0);
      this.#farewells.add(stopWaiting);
      this.call(op, args, { insistent: true }).then(stopWaiting, stopWaiting);
    });
  }

  close(): void {
    this.#closing.abort(new QrmiError("service_unavailable", "the client was closed."));
    clearInterval(this.#watch);
    this.#link.close();
    for (const id of this.#pending.keys()) this.#take(id)?.reject(this.#closing.signal.reason);
  }

  #take(id: string): Pending | undefined {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    this.#unsent.delete(id);
    return pending;
  }

  #connect(endpoint: string): void {
    try {
      this.#link.connect(endpoint);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  async #send(): Promise<void> {
    if (this.#sending) return;
    this.#sending = true;
    while (this.isConnected && this.#unsent.size > 0) {
      const unsent = this.#unsent;
      const [id = ""] = unsent;
      // A send fails if the connection has just gone. The loop then ends with the "disconnect" event.
      await this.#link.socket.send(this.#pending.get(id)?.frames ?? []).then(
        () => unsent.delete(id),
        () => {},
      );
    }
    this.#sending = false;
  }

  #sendLater(id: string): void {
    const again = (): void => {
      if (this.#pending.has(id)) this.#unsent.add(id);
      void this.#send();
    };
    setTimeout(again, 1000).unref();
  }

  async #receive(): Promise<void> {
    for await (const [first, body] of this.#link.socket) {
      const header = readReply(first);
      const { id, result, error, progress } = header;
      if (!id || this.#link.hear(header)) continue;
      if (progress !== undefined) this.#pending.get(id)?.onProgress?.(progress);
      else if (error?.code === "storage_failed" && this.#pending.get(id)?.insistent) this.#sendLater(id);
      else if (error?.retry) {
        this.#pending.get(id)?.onProgress?.(`waiting: you are at the limit ${error.limit}`);
        this.#sendLater(id);
      } else if (error) this.#take(id)?.reject(QrmiError.from(error));
      else if (result !== undefined) this.#take(id)?.resolve({ result, body });
    }
  }

  #whileAway(): void {
    const awaySince = this.#link.awaySince;
    if (awaySince === null || this.#starting) return;
    void this.#startEmbedded();
    const patience = this.#link.everConnected || this.#embedded ? this.#laterPatienceMs : this.#firstPatienceMs;
    const { address, key } = splitEndpoint(this.endpoint ?? "");
    const advice = this.#embedded
      ? ""
      : ` Check that it is running, and that QRMI_ENDPOINT is right${key ? ", with its key" : ""}.`;
    for (const [id, pending] of this.#pending) {
      const waited = uptimeMs() - Math.max(awaySince, pending.since);
      if (waited > 1000) pending.onProgress?.(`waiting for the service at ${address}`);
      const isShutOut = this.#link.rebuff !== undefined && !this.#link.everConnected;
      if ((waited <= patience && !isShutOut) || pending.insistent) continue;
      const message = this.#link.isTurnedAway
        ? `the service at ${address} has turned this program away for ${patience / 1000} s. ${WHEN_TURNED_AWAY}`
        : `no service has answered at ${address} for ${patience / 1000} s.${advice}`;
      this.#take(id)?.reject(this.#link.rebuff ?? new QrmiError("service_unavailable", message));
    }
  }

  async #startEmbedded(): Promise<void> {
    if (!this.#embedded || this.#starting || this.#pending.size === 0) return;
    this.#starting = true;
    try {
      // If the guess is wrong, the watch comes here again.
      const guess = this.endpoint === undefined ? likelyEmbedded(this.env) : undefined;
      const endpoint = guess ?? (await ensureEmbedded(this.env, this.#closing.signal));
      if (!this.#closing.signal.aborted) this.#connect(endpoint);
    } catch (error) {
      for (const [id, { insistent }] of this.#pending) if (!insistent) this.#take(id)?.reject(error);
    } finally {
      this.#starting = false;
    }
  }
}
