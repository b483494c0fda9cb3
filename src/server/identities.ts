import { Router } from "zeromq";
import { causeOf, QrmiError } from "../core/errors.js";
import { decode } from "../host/munge.js";
import { credentialPayload } from "../protocol/curve.js";
import type { Seats } from "./seats.js";

/** A routing id is what a uid is tied to, so it must be too long to guess. */
const MIN_ID_BYTES = 16;

export interface Munge {
  /** Null for munge's default. */
  readonly socket: string | null;
  /** The service's CURVE key, in hex. */
  readonly publicKey: string;
}

/**
 * The uid behind each connection. ZeroMQ shows a message's routing id and nothing else of its sender, so a client keeps
 * that id secret and proves once who owns it: over IPC as the password of a handshake, to which the kernel adds the uid,
 * and over TCP within a munge credential.
 */
export class Identities {
  /** How many there have been since the start. */
  handshakes = 0;
  /** By routing id, in hex. */
  readonly #peers = new Map<string, { readonly uid: number; wasMissed: boolean }>();
  readonly #zap = new Router({ linger: 0 });

  constructor(
    readonly munge: Munge,
    private readonly hasRoom: () => boolean,
    private readonly seatsOf: (uid: number) => Seats,
  ) {}

  /** Call before anything listens. ZeroMQ then puts every handshake to this socket. */
  async open(): Promise<void> {
    await this.#zap.bind("inproc://zeromq.zap.01");
    void this.#judgeHandshakes();
  }

  uidOf(peer: string): number | undefined {
    return this.#peers.get(peer)?.uid;
  }

  /** Those that are connected, or have gone since the last two sweeps. */
  peers(): Iterable<string> {
    return this.#peers.keys();
  }

  async authenticate(peer: string, credential: string): Promise<void> {
    const { socket, publicKey } = this.munge;
    const refuse = (cause: string): never => {
      throw new QrmiError("not_authenticated", `the service cannot tell who you are: ${cause}.`);
    };
    const { uid, payload } = await decode(socket, credential).catch((error: unknown) =>
      refuse(`its ${causeOf(error)}`),
    );
    if (payload !== credentialPayload(publicKey, Buffer.from(peer, "hex").toString())) {
      refuse("the credential was made for another connection");
    }
    if (!this.#bind(peer, uid)) refuse(`the routing id is another user's, or has under ${MIN_ID_BYTES} bytes`);
  }

  /** Forgets peers that have had no connection at two calls in a row. One that comes back proves itself again. */
  async sweep(isConnected: (peer: string) => Promise<boolean>): Promise<void> {
    for (const [peer, known] of [...this.#peers]) {
      const isHere = await isConnected(peer);
      if (!isHere && known.wasMissed && this.#peers.get(peer) === known) {
        this.#peers.delete(peer);
        this.seatsOf(known.uid).leave(peer);
      }
      known.wasMissed = !isHere;
    }
  }

  close(): void {
    this.#zap.close();
  }

  async #letIn(peer: string, uid: number): Promise<boolean> {
    return this.#mayBe(peer, uid) && (await this.seatsOf(uid).letIn(peer)) && this.#bind(peer, uid);
  }

  #mayBe(peer: string, uid: number): boolean {
    return peer.length >= 2 * MIN_ID_BYTES && (this.uidOf(peer) ?? uid) === uid;
  }

  #bind(peer: string, uid: number): boolean {
    if (!this.#mayBe(peer, uid)) return false;
    this.#peers.set(peer, { uid, wasMissed: false });
    return true;
  }

  /** The frames are those of ZeroMQ's RFC 27. */
  async #judgeHandshakes(): Promise<void> {
    for await (const [sender = "", , version = "", request = "", , address, , mechanism, , password] of this.#zap) {
      this.handshakes += 1;
      const uid = /^localhost:(\d+):\d+:\d+$/.exec(String(address))?.[1];
      const isWelcome =
        this.hasRoom() &&
        (String(mechanism) === "CURVE" ||
          (String(mechanism) === "PLAIN" &&
            !!uid &&
            (await this.#letIn(password?.toString("hex") ?? "", Number(uid)))));
      if (this.#zap.closed) return;
      await this.#zap.send([sender, "", version, request, isWelcome ? "200" : "400", "", "", ""]).catch(() => {});
    }
  }
}
