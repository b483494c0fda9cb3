import { Slicer } from "../host/slices.js";

/** So many connections past the limit are still let in, to be told why they are not served. */
const STANDING_ROOM = 16;

/**
 * One user's connections. ZeroMQ does not tell whose has closed, so they are only counted up, and probed when the count
 * reaches the limit.
 */
export class Seats {
  readonly #known = new Set<string>();
  readonly #seated = new Set<string>();
  #recounting: Promise<void> | undefined;
  #notBefore = 0;

  constructor(
    private readonly most: () => number,
    private readonly isConnected: (peer: string) => Promise<boolean>,
  ) {}

  has(peer: string): boolean {
    return this.#seated.has(peer);
  }

  /** Whether its handshake may succeed. */
  letIn(peer: string): Promise<boolean> {
    return this.#join(this.#known, peer, this.most() + STANDING_ROOM);
  }

  /** Whether its requests may be served. */
  take(peer: string): Promise<boolean> {
    this.#known.add(peer);
    return this.#join(this.#seated, peer, this.most());
  }

  leave(peer: string): void {
    this.#known.delete(peer);
    this.#seated.delete(peer);
  }

  async #join(peers: Set<string>, peer: string, most: number): Promise<boolean> {
    const fits = (): boolean => peers.has(peer) || peers.size < most;
    if (!fits() && performance.now() >= this.#notBefore) {
      this.#recounting ??= this.#recount().finally(() => (this.#recounting = undefined));
      await this.#recounting;
    }
    if (fits()) peers.add(peer);
    return peers.has(peer);
  }

  /** Takes at most a tenth of the time. */
  async #recount(): Promise<void> {
    const [began, slicer] = [performance.now(), new Slicer()];
    for (const peer of [...this.#known]) {
      if (!(await this.isConnected(peer))) this.leave(peer);
      if (slicer.isDue) await slicer.pause();
    }
    this.#notBefore = began + 10 * (performance.now() - began);
  }
}
