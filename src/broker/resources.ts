import { setTimeout as sleep } from "node:timers/promises";
import type { Backend } from "../backends/backend.js";
import type { ResourceDefinition } from "../core/resource.js";
import type { Task } from "../core/task.js";

/** A vendor that is slower than this is listed as it was last known. */
const REFRESH_MS = 3000;

export interface Resource {
  readonly definition: ResourceDefinition;
  readonly backend: Backend;
  /** It has left the config. The leases that it has go on, and it takes no more. */
  readonly isLeaving?: boolean;
}

/** The resources as now configured. A backend that has been replaced is closed once its last user is done. */
export class Resources {
  readonly byName = new Map<string, Resource>();
  readonly lanes = new Map<string, number>();
  readonly #users = new Map<Backend, number>();

  constructor(resources: readonly Resource[]) {
    for (const resource of resources) this.put(resource);
  }

  /** Those that are listed and chosen from. One that a program has defined for itself is reached only by its name. */
  offered(): string[] {
    return [...this.byName].flatMap(([name, { isLeaving, definition }]) =>
      isLeaving || definition.isOwn ? [] : [name],
    );
  }

  /** The pools that any of these resources is in. */
  pools(names: Iterable<string> = this.byName.keys()): string[] {
    return [...new Set([...names].flatMap((name) => this.byName.get(name)?.definition.policy.pools ?? []))];
  }

  /** Undefined if the task's resource has left the config, or its name now stands for another type. */
  backendOf({ resource: name, resourceType }: Task): Backend | undefined {
    const resource = this.byName.get(name);
    return resource?.definition.type === resourceType ? resource.backend : undefined;
  }

  /** Has vendors asked for these resources' state. */
  async refresh(names: readonly string[]): Promise<void> {
    const asked = names.map((name) => this.byName.get(name)?.backend.refresh?.());
    await Promise.race([Promise.all(asked), sleep(REFRESH_MS, null, { ref: false })]);
  }

  put(resource: Resource): void {
    const { name, lanes } = resource.definition;
    const before = this.byName.get(name)?.backend;
    this.byName.set(name, resource);
    this.lanes.set(name, lanes);
    this.#count(resource.backend, 1);
    if (before) this.#count(before, -1);
  }

  remove(name: string): void {
    const before = this.byName.get(name)?.backend;
    this.byName.delete(name);
    this.lanes.delete(name);
    if (before) this.#count(before, -1);
  }

  /** Keeps a backend open until `work` is done, whatever becomes of its resource. */
  async using<T>(backend: Backend, work: () => Promise<T>): Promise<T> {
    this.#count(backend, 1);
    try {
      return await work();
    } finally {
      this.#count(backend, -1);
    }
  }

  async close(): Promise<void> {
    const open = [...this.#users.keys()];
    this.#users.clear();
    await Promise.all(open.map((backend) => backend.close()));
  }

  #count(backend: Backend, change: 1 | -1): void {
    const users = (this.#users.get(backend) ?? 0) + change;
    if (users > 0) this.#users.set(backend, users);
    else if (this.#users.delete(backend)) void backend.close();
  }
}
