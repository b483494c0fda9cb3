import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { curveKeyPair, Dealer } from "zeromq";
import { causeOf, QrmiError } from "../core/errors.js";
import { uptimeMs } from "../host/clock.js";
import type { Environment } from "../host/settings.js";
import { splitEndpoint } from "../protocol/address.js";
import { toZ85 } from "../protocol/curve.js";
import type { Replies } from "../protocol/replies.js";
import { LIVENESS_OPTIONS, PROTOCOL_VERSION, type ServiceHeader } from "../protocol/wire.js";
import { type Ask, introduce } from "./introduce.js";

interface Events {
  /** It is connected, and the service knows whose it is. */
  onReady(): void;
  onLost(): void;
}

/** A socket to the service that connects again by itself, and says each time whose it is. */
export class Link {
  readonly socket: Dealer;
  endpoint: string | undefined;
  /** Null while connected and known to the service. */
  awaySince: number | null = uptimeMs();
  everConnected = false;
  /** Why the last introduction failed. */
  rebuff: unknown;
  /** The last handshake that came to an end was refused. */
  isTurnedAway = false;
  /** The service knows a holder, and its user, by this secret. ZeroMQ presents it again after every reconnection. */
  readonly #routingId = randomBytes(12).toString("hex");
  /** The introduction under way over TCP, and the request that it waits on. */
  #introduction: AbortController | undefined;
  readonly #greetings = new Map<string, { resolve(reply: { result: unknown }): void; reject(error: unknown): void }>();
  #lastId = 0;

  /** `key` is that of a service over TCP. */
  constructor(
    private readonly env: Environment,
    key: string | undefined,
    private readonly events: Events,
  ) {
    const pair = key && curveKeyPair();
    this.socket = new Dealer({
      ...LIVENESS_OPTIONS,
      routingId: this.#routingId,
      ...(pair
        ? { curveServerKey: toZ85(key), curvePublicKey: pair.publicKey, curveSecretKey: pair.secretKey }
        : { plainUsername: "qrmi", plainPassword: this.#routingId }),
      // Nothing queues while the service is away, so a request that we have given up cannot arrive later.
      immediate: true,
      sendTimeout: 200,
      sendHighWaterMark: 0,
      receiveHighWaterMark: 0,
      reconnectInterval: 50,
      reconnectMaxInterval: 500,
      linger: 0,
    });
    this.socket.events.on("handshake", () => (key ? void this.#introduce(key) : this.#begin()));
    this.socket.events.on("disconnect", () => {
      this.#introduction?.abort();
      this.awaySince ??= uptimeMs();
      events.onLost();
    });
    // A full service refuses a handshake, and after that ZeroMQ would never try again.
    this.socket.events.on("handshake:error:auth", () => {
      this.isTurnedAway = true;
      setTimeout(() => this.#connectAnew(), 1000).unref();
    });
  }

  connect(endpoint: string): void {
    if (endpoint === this.endpoint) return;
    try {
      if (this.endpoint) this.socket.disconnect(this.endpoint);
      this.socket.connect(splitEndpoint(endpoint).address);
    } catch (error) {
      throw new QrmiError("invalid_config", `cannot connect to ${endpoint}: ${causeOf(error)}.`);
    }
    this.endpoint = endpoint;
  }

  /** Whether a reply was for the introduction. */
  hear({ id, result, error }: Partial<ServiceHeader>): boolean {
    const greeting = this.#greetings.get(id ?? "");
    if (error) greeting?.reject(QrmiError.from(error));
    else greeting?.resolve({ result });
    return greeting !== undefined;
  }

  close(): void {
    this.#introduction?.abort();
    this.socket.close();
  }

  #begin(): void {
    this.everConnected = true;
    this.isTurnedAway = false;
    this.awaySince = null;
    this.rebuff = undefined;
    this.events.onReady();
  }

  /** Tries for as long as this connection lasts. A program that has been let in before sits out a fault of munge's. */
  async #introduce(key: string): Promise<void> {
    // ZeroMQ reports a handshake even after `close`, and these tries would then keep the process alive for ever.
    if (this.socket.closed) return;
    this.#introduction?.abort();
    this.#introduction = new AbortController();
    const { signal } = this.#introduction;
    const ask: Ask = (op, args) =>
      new Promise<{ result: unknown }>((resolve, reject) => {
        signal.throwIfAborted();
        const id = `greeting ${++this.#lastId}`;
        this.#greetings.clear();
        this.#greetings.set(id, { resolve, reject });
        this.socket.send(JSON.stringify({ v: PROTOCOL_VERSION, id, op, args })).catch(reject);
      }).then(({ result }) => result as Replies[typeof op]);
    while (!signal.aborted) {
      try {
        await introduce(ask, key, this.#routingId, this.env);
        return signal.aborted ? undefined : this.#begin();
      } catch (error) {
        if (error instanceof QrmiError && !signal.aborted) this.rebuff = error;
        await sleep(1000, undefined, { signal }).catch(() => {});
      }
    }
  }

  #connectAnew(): void {
    if (this.socket.closed || this.awaySince === null || !this.endpoint) return;
    const { address } = splitEndpoint(this.endpoint);
    try {
      this.socket.disconnect(address);
    } catch {
      // ZeroMQ has forgotten it already.
    }
    this.socket.connect(address);
  }
}
