import { lookup } from "node:dns/promises";
import { chmodSync, existsSync, lstatSync, rmSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, resolve } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Router } from "zeromq";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { DEFAULT_LIMITS, fitted, UNASKED_BYTES } from "../core/limits.js";
import { makeFolder } from "../host/files.js";
import { means } from "../host/means.js";
import { checkEndpoint, isListening, socketPath, splitEndpoint } from "../protocol/address.js";
import { toZ85 } from "../protocol/curve.js";
import { LIVENESS_OPTIONS, PROBE } from "../protocol/wire.js";
import type { Keys } from "../store/keys.js";

/** After so many messages, timers and the disk have their turn. Left to itself, zeromq.js would read 512. */
const READ_AT_ONCE = 16;
/** After a restart all clients come at once. The kernel lowers this to net.core.somaxconn. */
const BACKLOG = 65_535;
/** The share of the descriptors that a socket file's backlog may take: it is still accepted once the file is shut. */
const BACKLOG_SHARE = 0.05;
const PUBLIC = 0o666;

/** The service's ZeroMQ socket. A peer is named by its routing id, in hex. */
export class Listener {
  readonly endpoints: string[] = [];
  readonly #socketFiles = new Map<string, number>();
  readonly #publicFiles: string[] = [];
  readonly #longestPayload = fitted(DEFAULT_LIMITS, means()).max_payload_bytes;
  readonly #socket = new Router({
    ...LIVENESS_OPTIONS,
    // A send to a peer that has gone fails, which is how we learn of a holder's death.
    mandatory: true,
    // A client that reconnects takes its name back, even if we have not yet seen the old connection close.
    handover: true,
    // For each connection. An answer that finds no room waits in the outbox.
    sendHighWaterMark: 10_000,
    // With this a send is over when it returns, so none has to queue behind another.
    sendTimeout: 0,
    // ZeroMQ hangs up on a longer frame without a word. No reload can raise the limit past this, nor CURVE a frame.
    maxMessageSize: this.#longestPayload + UNASKED_BYTES,
    // ZeroMQ reads so many of each connection's messages ahead, whatever their size. With little memory, that is one.
    receiveHighWaterMark: this.#longestPayload < DEFAULT_LIMITS.max_payload_bytes ? 1 : 1000,
    linger: 200,
  });

  constructor(private readonly keys: Pick<Keys, "publicKey" | "secretKey">) {}

  /** With `isPublic`, every user can open a socket file. ZeroMQ gives each endpoint the options set before its bind. */
  async bind(given: string, isPublic: boolean): Promise<void> {
    const path = socketPath(given);
    const endpoint = checkEndpoint(path ? `ipc://${resolve(path)}` : given, "--listen");
    try {
      this.endpoints.push(await (path ? this.#bindFile(resolve(path), isPublic) : this.#bindPort(endpoint)));
    } catch (error) {
      if (error instanceof QrmiError) throw error;
      const code = codeOf(error) === "EADDRINUSE" ? "already_running" : "invalid_config";
      throw new QrmiError(code, `cannot listen on ${endpoint}: ${causeOf(error)}.`);
    }
  }

  /** False once a socket file has been deleted, as cleaners of /tmp do: no new client can then connect. */
  isReachable(): boolean {
    return [...this.#socketFiles.keys()].every((path) => this.#isOurs(path));
  }

  /** While shut, only root can connect to a socket file. Clients that find it so keep trying. */
  setShut(isShut: boolean): void {
    for (const path of this.#publicFiles) if (this.#isOurs(path)) chmodSync(path, isShut ? 0 : PUBLIC);
  }

  /** Resolves when it is closed. `onMessage` gives true to have the next message wait a turn. */
  async receive(onMessage: (peer: string, frames: Buffer[]) => boolean): Promise<void> {
    let count = 0;
    for await (const frames of this.#socket) {
      const isBusy = onMessage((frames.shift() as Buffer).toString("hex"), frames);
      // Or this loop would keep the last payload until the next message.
      frames.length = 0;
      if (isBusy || ++count % READ_AT_ONCE === 0) await nextTurn();
    }
  }

  /** Sends a probe, which needs no answer. */
  async isConnected(peer: string): Promise<boolean> {
    return (await this.deliver(peer, [PROBE])) !== "gone";
  }

  async deliver(peer: string, frames: readonly (string | Buffer)[]): Promise<"sent" | "full" | "gone"> {
    try {
      await this.#socket.send([Buffer.from(peer, "hex"), ...frames]);
      return "sent";
    } catch (error) {
      return codeOf(error) === "EHOSTUNREACH" ? "gone" : "full";
    }
  }

  close(): void {
    this.#socket.close();
    for (const path of this.#socketFiles.keys()) if (this.#isOurs(path)) rmSync(path);
  }

  async #bindFile(path: string, isPublic: boolean): Promise<string> {
    await prepareSocketFile(path);
    const backlog = Math.min(BACKLOG, Math.ceil(means().descriptors * BACKLOG_SHARE));
    this.#setForNextBind({ plainServer: true, backlog });
    await this.#socket.bind(`ipc://${path}`);
    this.#socketFiles.set(path, lstatSync(path).ino);
    if (isPublic) this.#publicFiles.push(path);
    this.setShut(false);
    return `ipc://${path}`;
  }

  async #bindPort(endpoint: string): Promise<string> {
    const { address, key = this.keys.publicKey } = splitEndpoint(endpoint);
    if (key !== this.keys.publicKey) throw new Error("that key is not the one in this state folder's keys.json");
    const [, host = "", port] = /^tcp:\/\/(.+):(.+)$/.exec(address) ?? [];
    const isAll = host === "*" || host === "0.0.0.0";
    // ZeroMQ binds to an address or an interface, but not to a host's name.
    const { address: place } = isAll ? { address: "*" } : await lookup(host, { family: 4 });
    this.#setForNextBind({ curveSecretKey: toZ85(this.keys.secretKey), curveServer: true, backlog: BACKLOG });
    await this.#socket.bind(`tcp://${place}:${port}`);
    return `tcp://${key}@${isAll ? hostname() : host}:${this.#socket.lastEndpoint?.split(":").at(-1)}`;
  }

  /** After the first bind, zeromq.js warns on standard error that an option holds only from the next, as is meant here. */
  #setForNextBind(options: Partial<Router>): void {
    const { emitWarning } = process;
    process.emitWarning = () => {};
    try {
      Object.assign(this.#socket, options);
    } finally {
      process.emitWarning = emitWarning;
    }
  }

  #isOurs(path: string): boolean {
    return lstatSync(path, { throwIfNoEntry: false })?.ino === this.#socketFiles.get(path);
  }
}

/** ZeroMQ deletes whatever is at the path, be it a live service's socket or somebody's file. */
async function prepareSocketFile(path: string): Promise<void> {
  const missing: string[] = [];
  for (let folder = dirname(path); !existsSync(folder); folder = dirname(folder)) missing.push(folder);
  makeFolder(dirname(path));
  // The service's umask would keep its clients out.
  for (const folder of missing) chmodSync(folder, 0o755);
  if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false) {
    throw new QrmiError("invalid_config", `cannot listen on ${path}: it exists and is not a socket.`);
  }
  if (await isListening(path)) throw new QrmiError("already_running", `another service is listening on ${path}.`);
}
