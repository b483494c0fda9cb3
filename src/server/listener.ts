import { lstatSync, rmSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { Router } from "zeromq";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import { MAX_BODY_BYTES } from "../core/task.js";
import { makeFolder } from "../host/files.js";
import { checkEndpoint, isListening, socketPath } from "../protocol/address.js";
import { LIVENESS_OPTIONS, PROTOCOL_VERSION, type ServiceHeader } from "../protocol/wire.js";

/** The service's ZeroMQ socket. A peer is named by its routing id, in hex. */
export class Listener {
  readonly endpoints: string[] = [];
  readonly #socketFiles = new Map<string, number>();
  readonly #socket = new Router({
    ...LIVENESS_OPTIONS,
    // A send to a peer that has gone fails, which is how we learn of a holder's death.
    mandatory: true,
    // A client that reconnects takes its name back, even if we have not yet seen the old connection close.
    handover: true,
    sendHighWaterMark: 0,
    sendTimeout: 0,
    maxMessageSize: MAX_BODY_BYTES,
    backlog: 1024,
    linger: 200,
  });
  #sending: Promise<unknown> = Promise.resolve();

  async bind(given: string): Promise<void> {
    const path = socketPath(given);
    const endpoint = checkEndpoint(path ? `ipc://${resolve(path)}` : given, "--listen");
    try {
      if (path) await prepareSocketFile(path);
      else requireLoopback(endpoint);
      await this.#socket.bind(endpoint);
    } catch (error) {
      if (error instanceof QrmiError) throw error;
      const code = codeOf(error) === "EADDRINUSE" ? "already_running" : "invalid_config";
      throw new QrmiError(code, `cannot listen on ${endpoint}: ${causeOf(error)}.`);
    }
    if (path) this.#socketFiles.set(resolve(path), lstatSync(path).ino);
    this.endpoints.push(this.#socket.lastEndpoint ?? endpoint);
  }

  /** False once a socket file has been deleted, as cleaners of /tmp do: no new client can then connect. */
  isReachable(): boolean {
    return [...this.#socketFiles.keys()].every((path) => this.#isOurs(path));
  }

  async *messages(): AsyncGenerator<{ peer: string; frames: Buffer[] }> {
    for await (const [peer, ...frames] of this.#socket) if (peer) yield { peer: peer.toString("hex"), frames };
  }

  /** Resolves with whether the peer is connected. */
  send(peer: string, header: Omit<ServiceHeader, "v">, body?: Buffer): Promise<boolean> {
    const frames = [
      Buffer.from(peer, "hex"),
      JSON.stringify({ v: PROTOCOL_VERSION, ...header }),
      ...(body ? [body] : []),
    ];
    // The socket takes one send at a time.
    const sent = this.#sending
      .then(() => this.#socket.send(frames))
      .then(
        () => true,
        (error: unknown) => codeOf(error) !== "EHOSTUNREACH",
      );
    this.#sending = sent;
    return sent;
  }

  close(): void {
    this.#socket.close();
    for (const path of this.#socketFiles.keys()) if (this.#isOurs(path)) rmSync(path);
  }

  #isOurs(path: string): boolean {
    return lstatSync(path, { throwIfNoEntry: false })?.ino === this.#socketFiles.get(path);
  }
}

/** ZeroMQ deletes whatever is at the path, be it a live service's socket or somebody's file. */
async function prepareSocketFile(path: string): Promise<void> {
  makeFolder(dirname(path));
  if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false) {
    throw new QrmiError("invalid_config", `cannot listen on ${path}: it exists and is not a socket.`);
  }
  if (await isListening(path)) throw new QrmiError("already_running", `another service is listening on ${path}.`);
}

function requireLoopback(endpoint: string): void {
  if (/^tcp:\/\/127(\.\d{1,3}){3}:/.test(endpoint)) return;
  throw new QrmiError(
    "invalid_config",
    `cannot listen on ${endpoint}: TCP clients are not authenticated, so only tcp://127.0.0.1:PORT is allowed.`,
  );
}
