import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { BackendContext, Offer } from "../backends/backend.js";
import { BACKEND_TYPES, createBackend } from "../backends/types.js";
import type { Broker } from "../broker/broker.js";
import type { Resource } from "../broker/resources.js";
import { findType } from "../config/type.js";
import { definitionOf, type Recipe, readWish, type Wish } from "../config/variables.js";
import { causeOf, QrmiError } from "../core/errors.js";
import { fitsDetails, parseOfferFilter } from "../core/offers.js";
import { storageError } from "../store/database.js";
import { Logins } from "../store/logins.js";

/** Long enough for a submit to become a task. A loop's next task then finds the file there too. */
const KEEP_MS = 30_000;

interface Own {
  recipe: Recipe;
  lack?: QrmiError | undefined;
  /** Null while nothing of it is on the disk. */
  neededAt: number | null;
  /** Whether the disk has, or is being given, this very recipe. */
  isCurrent?: boolean;
  /** Its last write or erasure. */
  filed: Promise<unknown>;
}

/**
 * The resources that the user of an embedded service has defined by variables. Their settings hold keys, so they are on
 * the disk only while a restarted service would need them to find a task that has been paid for.
 */
export class OwnResources {
  readonly #files: Logins;
  readonly #known = new Map<string, Own>();
  readonly #created = new Map<string, Promise<void>>();

  constructor(private readonly context: BackendContext) {
    this.#files = new Logins(join(context.stateFolder, "resources"), () => true);
  }

  /** Those that an earlier process has left. */
  async restore(): Promise<Resource[]> {
    const resources: Resource[] = [];
    for (const name of this.#files.ids()) {
      try {
        const { type = "", ...settings } = this.#files.read(name);
        const recipe = { name, type, settings };
        const definition = definitionOf(recipe, BACKEND_TYPES);
        resources.push({ definition, backend: await createBackend(definition, this.context) });
        this.#known.set(name, { recipe, neededAt: -KEEP_MS, isCurrent: true, filed: Promise.resolve() });
        this.#created.set(name, Promise.resolve());
      } catch (error) {
        this.context.log.warn(`cannot take up ${name} again: ${causeOf(error)}`);
        await this.#files.erase(name);
      }
    }
    return resources;
  }

  /** Gives its name, which is the same for the same settings. */
  async define(wish: Wish, broker: Broker): Promise<string> {
    const { recipe, definition, lack } = readWish(wish, BACKEND_TYPES);
    const { name } = recipe;
    const own = this.#known.get(name) ?? { recipe, neededAt: null, filed: Promise.resolve() };
    this.#known.set(name, Object.assign(own, { lack }));
    const created =
      this.#created.get(name) ??
      createBackend(definition, this.context).then((backend) => broker.resources.put({ definition, backend }));
    this.#created.set(name, created);
    await created.catch((error: unknown) => {
      this.#created.delete(name);
      throw error;
    });
    if (!isDeepStrictEqual(own.recipe, recipe)) {
      const { backend } = broker.resources.byName.get(name) as Resource;
      backend.adopt?.(definition);
      broker.resources.put({ definition, backend });
      Object.assign(own, { recipe, isCurrent: false });
      if (own.neededAt !== null) await this.keep(name, false);
    }
    return name;
  }

  /** Call before a lease or a task is stored. It does nothing for another kind of resource. */
  async keep(name: string, isForTask: boolean): Promise<void> {
    const own = this.#known.get(name);
    if (!own) return;
    if (isForTask && own.lack) throw own.lack;
    const write = (): Promise<void> => this.#files.write(name, { ...own.recipe.settings, type: own.recipe.type });
    if (!own.isCurrent) own.filed = own.filed.then(write, write);
    Object.assign(own, { neededAt: performance.now(), isCurrent: true });
    await own.filed.catch((error: unknown) => {
      own.isCurrent = false;
      throw storageError(error, `store your settings for ${name}`);
    });
  }

  /** Erases the files that nothing needs. With `isLast`, no request is on its way to needing one. */
  async tidy(broker: Broker, isLast = false): Promise<void> {
    for (const [name, own] of this.#known) {
      if (own.neededAt === null || (!isLast && performance.now() - own.neededAt < KEEP_MS)) continue;
      if (broker.needs(name)) continue;
      Object.assign(own, { neededAt: null, isCurrent: false });
      const erase = (): Promise<void> => this.#files.erase(name);
      own.filed = own.filed.then(erase, erase);
      await own.filed.catch((error: unknown) => this.context.log.error(`cannot erase a key: ${causeOf(error)}`));
    }
  }

  /** The names of an account's devices that pass a filter, the one with the shortest queue first. */
  async offers(wish: Omit<Wish, "name">, filters: string): Promise<string[]> {
    const refusal = new QrmiError("unsupported_type", `the type ${wish.type} has no provider. Only IBM's types have.`);
    if (!BACKEND_TYPES[findType(wish.type, BACKEND_TYPES) ?? ""]?.hasProvider) throw refusal;
    const filter = parseOfferFilter(filters);
    const backend = await createBackend(
      readWish({ ...wish, name: "provider" }, BACKEND_TYPES).definition,
      this.context,
    );
    try {
      const all = (await backend.offers?.({})) ?? [];
      const named = all.filter(({ name, isOnline }) => filter.name.test(name) && (isOnline || !filter.mustBeOnline));
      const details = await Promise.all(named.map((offer) => offer.details()));
      const queue = ({ queueLength }: Offer): number => queueLength ?? Number.MAX_SAFE_INTEGER;
      return named
        .filter((_, at) => details[at] && fitsDetails(filter, details[at]))
        .sort((one, other) => Number(other.isOnline) - Number(one.isOnline) || queue(one) - queue(other))
        .map(({ name }) => name);
    } finally {
      await backend.close();
    }
  }
}

export function requireOwn(own: OwnResources | undefined): OwnResources {
  if (own) return own;
  const advice = "`qrun endpoint --embedded` gives the address of yours.";
  throw new QrmiError("permission_denied", `only a user's embedded service takes resources from variables. ${advice}`);
}
