import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "../../src/client/index.js";
import { type Lease, randomId } from "../../src/client/lease.js";
import { MODES } from "../../src/core/lease.js";
import type { Dice } from "../../src/day/dice.js";
import { sha256 } from "../../src/host/digest.js";
import { countsIn, pick, Work } from "./work.js";
import type { World } from "./world.js";

/** With these a fault can make the service refuse a request. */
export const REFUSALS = ["storage_failed", "timeout", "lease_ended", "lock_ended"];

/** A program on the TypeScript client, which does one thing after another that a user might do. */
export class User {
  /** How many tasks others end between two of its acts. Unlike a time, that costs a busy machine no more work. */
  readonly gap = 0;
  #client: Client;
  readonly #dice: Dice;

  constructor(
    private readonly world: World,
    readonly name: string,
  ) {
    this.#dice = world.dice(name);
  }

  /** As if its process had died. Another takes its place. */
  crash() {
    this.#client?.connection.close();
    this.#client = undefined;
  }

  /** One run of the program. */
  async act() {
    const [world, dice] = [this.world, this.#dice];
    const client = world.connect(this.name, dice.share() < 0.5);
    this.#client = client;
    try {
      for (let steps = dice.countAround(3); steps > 0; steps--) {
        const resource = this.#resource();
        if (dice.share() < 0.6) await this.#burst(client, [resource]);
        else await this.#withLease(client, [...new Set([resource, ...(dice.share() < 0.2 ? [this.#resource()] : [])])]);
      }
    } catch (error) {
      if (this.#client === client) world.bear(this.name, error, REFUSALS);
      await sleep(100);
    }
    await client.close();
  }

  /** A sequence takes the emulators ten times as long as a circuit. */
  #resource() {
    const choose = () => pick(this.#dice, this.world.resources);
    const first = choose();
    return first.startsWith("pasqal") ? choose() : first;
  }

  async #withLease(client: Client, resources: string[]) {
    const [{ isCalm, journal }, dice] = [this.world, this.#dice];
    const timeoutMs = isCalm ? undefined : dice.around(1000);
    await using lease = await client.acquire(resources, { mode: pick(dice, MODES), timeoutMs });
    if (dice.share() < 0.7) return await this.#burst(client, resources, lease);
    const stretch = { lease: sha256(lease.token).slice(0, 24), resources, from: 0, to: 0 };
    const work = async () => {
      stretch.from = Date.now();
      await this.#burst(client, resources, lease);
      stretch.to = Date.now();
    };
    await lease.lock(work, { timeoutMs });
    journal.locks.push(stretch);
  }

  async #burst(client: Client, resources: string[], lease?: Lease) {
    const dice = this.#dice;
    const works = Array.from({ length: dice.countAround(2) }, () => new Work(pick(dice, resources), dice));
    const twins = works.filter(({ key }) => key !== undefined);
    const runs = [...works, ...twins].map((work) => this.#run(client, work, lease, dice.share(), dice.below(80)));
    const failure = (await Promise.allSettled(runs)).find(({ status }) => status === "rejected");
    if (failure) throw failure.reason;
    if (twins[0]) await this.#run(client, twins[0], lease, 1, 0);
  }

  async #run(client: Client, work: Work, lease: Lease | undefined, whim: number, delayMs: number) {
    const { world } = this;
    const { journal } = world;
    const asked = randomId();
    const terms = { id: asked, resource: work.resource, key: work.key, lease };
    const { id } = await client.submit(work.payload, terms).catch((error) => {
      if (REFUSALS.includes(error.code)) journal.refused.add(asked);
      throw error;
    });
    journal.accepted.set(id, work);
    if (!world.isCalm && whim < 0.1) {
      await sleep(delayMs);
      // The task is left to the end of its lease, or else cancelled.
      if (whim < 0.04) return;
      await client.cancel(id);
    }
    const { task, result } = await client.wait(id);
    journal.ended += 1;
    if (!journal.endings.has(id)) journal.endings.set(id, task);
    if (result) world.requireCounts(`task ${id}`, work, countsIn(result, task.program));
    else journal.require(!world.isCalm, `task ${id} did not complete, with no fault: ${task.error?.message}`);
  }
}
