import { connect } from "node:net";
import { Context, curveKeyPair, Reply, Router } from "zeromq";
import { eventually } from "../support/scratch.js";

export interface Request {
  id: string;
  op: string;
  args: Record<string, unknown>;
  routingId: string;
}

/** A header as an object gets the request's `id` unless it has its own. An array is a message of several frames. */
export type Message = object | string | (string | Buffer)[];
export type Behaviour = (request: Request) => Message[] | Promise<Message[]>;

const Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";

function hexOf(z85: string) {
  const word = (digits: string) => [...digits].reduce((sum, digit) => sum * 85 + Z85.indexOf(digit), 0);
  return z85.replace(/.{5}/g, (digits) => word(digits).toString(16).padStart(8, "0"));
}

/** Stands in for the service where it has to misbehave, or show what it was sent. */
export class MockService {
  behaviour: Behaviour = () => [];
  requests: Request[] = [];
  /** The PLAIN logins, with the uid, gid and pid that the kernel gave. */
  logins: { username: string; password: string; uid: number; gid: number; pid: number }[] = [];
  readonly #keys = curveKeyPair();
  readonly key = hexOf(this.#keys.publicKey);
  #sockets: (Router | Reply)[] = [];

  constructor(private address: string) {}

  get endpoint() {
    return this.address.replace("tcp://", `tcp://${this.key}@`);
  }

  get isUp() {
    return this.#sockets.length > 0;
  }

  async start() {
    const context = new Context({ blocky: false });
    const zap = new Reply({ context });
    await zap.bind("inproc://zeromq.zap.01");
    const isTcp = this.address.startsWith("tcp:");
    const mechanism = isTcp ? { curveServer: true, curveSecretKey: this.#keys.secretKey } : { plainServer: true };
    const router = new Router({ context, handover: true, linger: 0, sendTimeout: 0, ...mechanism });
    await router.bind(this.address);
    this.address = router.lastEndpoint as string;
    this.#sockets = [router, zap];
    this.#admit(zap);
    this.#serve(router);
    return this;
  }

  /** Resolves once the address is free again. */
  async stop() {
    const [router, zap] = this.#sockets.splice(0);
    if (!router) return;
    router.close();
    zap.close();
    // Not the socket's "close" event: a closed socket lets go of its observer, which may be collected before it fires.
    await eventually(() => this.#refusesConnections());
  }

  #refusesConnections() {
    const [, path, port] = /^(?:ipc:\/\/(.+)|tcp:.+:(\d+))$/.exec(this.address) ?? [];
    const probe = connect(path ? { path } : { host: "127.0.0.1", port: Number(port) });
    return new Promise<boolean>((resolve) => {
      probe.on("connect", () => resolve(false));
      probe.on("error", (error) => resolve(/ECONNREFUSED|ENOENT/.test(error.message)));
    }).finally(() => probe.destroy());
  }

  async #admit(zap: Reply) {
    for await (const frames of zap) {
      const [version, id, , address, , mechanism, username, password] = frames.map(String);
      const [uid, gid, pid] = address.split(":").slice(-3).map(Number);
      if (mechanism === "PLAIN") this.logins.push({ username, password, uid, gid, pid });
      await zap.send([version, id, "200", "", "", ""]);
    }
  }

  async #serve(router: Router) {
    for await (const [routingId, header] of router) {
      const request = { ...JSON.parse(String(header)), routingId: String(routingId) };
      this.requests.push(request);
      for (const message of await this.behaviour(request)) {
        const isRaw = typeof message === "string" || Array.isArray(message);
        const frames = isRaw ? [message].flat() : [JSON.stringify({ v: 1, id: request.id, ...message })];
        if (!router.closed) await router.send([routingId, ...frames]);
      }
    }
  }
}
