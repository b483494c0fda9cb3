import { until, untilNone } from "./journal.js";
import { Notebook, Shell } from "./programs.js";
import { User } from "./user.js";
import type { World } from "./world.js";

/** All clients. */
export class Crowd {
  readonly users: User[];
  readonly shells: Shell[];
  readonly notebook: Notebook;

  constructor(
    private readonly world: World,
    users: number,
  ) {
    this.users = Array.from({ length: users }, (_, at) => new User(world, `user ${at + 1}`));
    this.shells = ["qrun", "qrun hold"].map((name) => new Shell(world, name));
    this.notebook = new Notebook(world);
  }

  /** Each acts at least once, and goes on until `meanwhile` is done. Then each must come to an end by itself. */
  async act(meanwhile: () => Promise<unknown>, actors = [...this.users, ...this.shells, this.notebook]) {
    const { journal } = this.world;
    let isOver = false;
    const acting = new Set(actors);
    for (const actor of actors) {
      void (async () => {
        do {
          await actor.act();
          const due = journal.ended + actor.gap;
          await until("tasks to end", () => isOver || journal.ended >= due);
        } while (!isOver);
        acting.delete(actor);
      })();
    }
    await meanwhile();
    isOver = true;
    await untilNone("clients hang", () => [...acting].map(({ name }) => name));
  }
}
