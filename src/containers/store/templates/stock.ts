/** Takes stock of a shelf, and evicts from it. */
import { closeSync, existsSync } from "node:fs";
import type { Work } from "../../image/work.js";
import { runningContainers } from "../../start/running.js";
import { containersOn } from "../overlay/container.js";
import { bytesOf, chainOf, nextToEvict, type Policy, type State, stateOf, topsOf, type Usage } from "./eviction.js";
import { tryHold } from "./hold.js";
import type { Ledger } from "./ledger.js";
import type { SharedTemplates } from "./shared.js";
import type { Shelf } from "./shelf.js";

export interface ListedTemplate {
  readonly id: string;
  readonly state: State;
  readonly source: string;
  /** With its layers, and of that what no other template has. */
  readonly bytes: number;
  readonly ownBytes: number;
  readonly lastUsed: string;
  readonly containers: readonly string[];
  readonly isShared: boolean;
}

/** "due" is the cold ones, and the warm ones that the threshold asks for. */
export type Reach = "cold" | "due" | "unused";

export class Stock {
  /** `shared` is given if these are the templates that root shares. */
  constructor(
    private readonly shelf: Shelf,
    private readonly ledger: Ledger,
    private readonly shared: SharedTemplates | undefined,
    private readonly work: Work,
  ) {}

  /** The most recently used come first. */
  async list(): Promise<ListedTemplate[]> {
    const all = await this.#usage();
    const tops = topsOf(all).sort((a, b) => b.lastUsedMs - a.lastUsedMs);
    const chains = tops.map((top) => chainOf(top, all));
    const isOwn = (entry: Usage): boolean => chains.filter((chain) => chain.includes(entry)).length === 1;
    const listed: ListedTemplate[] = [];
    for (const [index, top] of tops.entries()) {
      const { id, source, containers, lastUsedMs } = top;
      const isLive = top.isLive || !(await this.#alone(id, async () => !this.#isRunning(id)));
      const chain = chains[index] ?? [];
      listed.push({
        id,
        state: stateOf({ ...top, isLive }, this.#ageing()),
        source,
        bytes: bytesOf(chain),
        ownBytes: bytesOf(chain.filter(isOwn)),
        lastUsed: new Date(lastUsedMs).toISOString(),
        containers,
        isShared: this.shared?.has(id) ?? false,
      });
    }
    return listed;
  }

  /** Gives what went. */
  async evict(reach: Reach): Promise<Usage[]> {
    let all = await this.#usage();
    const share = reach === "due" ? this.work.settings.templatePressure : undefined;
    const mostBytes =
      share === undefined ? Number.POSITIVE_INFINITY : share * (await this.shelf.capacity(bytesOf(all)));
    const policy = { ...this.#ageing(), mostBytes, ...(reach === "unused" && { warmSeconds: 0 }) };
    const evicted: Usage[] = [];
    for (let next = nextToEvict(all, policy); next; next = nextToEvict(all, policy)) {
      this.work.signal?.throwIfAborted();
      const [victim, isGone] = [next, await this.discard(next.id)];
      if (isGone) evicted.push(victim);
      all = all.flatMap((each) => (each !== victim ? each : isGone ? [] : { ...each, isLive: true }));
    }
    return evicted;
  }

  /** False if it is in use. */
  discard(id: string): Promise<boolean> {
    return this.#alone(id, async () => {
      // Until the lock was ours, anyone could take it into use.
      const all = await this.#usage(true);
      const isNeeded = all.some((each) => each.parent === id || (each.id === id && each.isLive));
      if (isNeeded || this.#isRunning(id) || !(await this.shelf.destroy(id))) return false;
      this.shared?.forget(id);
      this.ledger.forget(id);
      return true;
    });
  }

  /** Deletes the notes on templates that were never finished. */
  async tidy(): Promise<void> {
    const present = new Set((await this.shelf.entries()).map(({ id }) => id));
    for (const id of this.ledger.ids()) if (!present.has(id)) await this.#forgetIfAbsent(id);
  }

  #forgetIfAbsent(id: string): Promise<boolean> {
    return this.#alone(id, async () => {
      if (!(await this.shelf.has(id))) this.ledger.forget(id);
      return true;
    });
  }

  #ageing(): Omit<Policy, "mostBytes"> {
    return { nowMs: Date.now(), warmSeconds: this.work.settings.templateWarmSeconds };
  }

  async #usage(isExact = false): Promise<Usage[]> {
    return (await this.shelf.entries(isExact)).map((entry) => {
      const users = this.shared?.usersOf(entry.id) ?? [];
      const others = users.flatMap((user) => containersOn(this.shared?.rootOf(entry.id) ?? "", user));
      const containers = [...new Set([...entry.containers, ...others])];
      const lastUsedMs = Math.max(this.ledger.lastUsedMs(entry.id), ...users.map((user) => user.lastUsedMs));
      return { ...entry, containers, lastUsedMs, isLive: containers.length > 0 };
    });
  }

  /** A command's lock ends with it, but what it has started may run on. */
  #isRunning(id: string): boolean {
    const locks = [this.ledger.lockOf(id), this.shared?.lockOf(id)];
    return runningContainers().some(({ template }) => template !== undefined && locks.includes(template));
  }

  /** False, with `job` not run, if anyone holds the template. */
  async #alone(id: string, job: () => Promise<boolean>): Promise<boolean> {
    const ofUsers = this.shared && existsSync(this.shared.lockOf(id)) ? this.shared.lockOf(id) : undefined;
    const held = [
      tryHold(this.ledger.lockOf(id), "sole", 0o600),
      ...(ofUsers ? [tryHold(ofUsers, "sole", 0o644)] : []),
    ];
    try {
      return !held.includes(undefined) && (await job());
    } finally {
      for (const fd of held) if (fd !== undefined) closeSync(fd);
    }
  }
}
