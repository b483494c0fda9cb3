import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";

/** Stands between clients and the service's socket, and can cut them apart while both live on. */
export class Switchboard {
  isOpen = true;
  readonly #sockets = new Set<Socket>();

  private constructor(readonly endpoint: string) {}

  static async start(path: string, servicePath: string) {
    const board = new Switchboard(`ipc://${path}`);
    const server = createServer((near) => {
      if (!board.isOpen) return void near.destroy();
      const far = connect(servicePath);
      board.#join(near, far);
      board.#join(far, near);
    });
    await once(server.listen(path), "listening");
    return board;
  }

  cut() {
    for (const socket of this.#sockets) socket.destroy();
  }

  #join(from: Socket, to: Socket) {
    this.#sockets.add(from);
    from.on("error", () => {}).pipe(to);
    from.on("close", () => {
      this.#sockets.delete(from);
      to.destroy();
    });
  }
}
