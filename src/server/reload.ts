import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Backend, BackendContext } from "../backends/backend.js";
import { BACKEND_TYPES, createBackend } from "../backends/types.js";
import type { Broker } from "../broker/broker.js";
import type { Resource } from "../broker/resources.js";
import { describeProblem } from "../config/problem.js";
import { type Config, readConfig, refuse } from "../config/resources.js";
import { decodeConfig } from "../config/saved.js";
import { QrmiError } from "../core/errors.js";
import { asSetting, fitted, LIMIT_NAMES } from "../core/limits.js";
import type { ResourceDefinition } from "../core/resource.js";
import { readInput } from "../host/files.js";
import { means } from "../host/means.js";
import type { Replies } from "../protocol/replies.js";

/** Two lanes, so that one long simulation does not hold up the user's other programs. */
const DEFAULT_CONFIG = "name=local type=simulator lanes=2";

/** Throws if the file has an error. Lesser problems are logged. */
export function loadConfig(file: string | undefined, { log, secrets }: BackendContext): Config {
  const config = readConfig(
    file ? decodeConfig(readInput(file), file) : DEFAULT_CONFIG,
    file ?? "(default config)",
    BACKEND_TYPES,
  );
  refuse(config.problems.filter(({ level }) => level === "error"));
  for (const problem of config.problems) log.warn(describeProblem(problem));
  for (const path of [...(file ? [file] : []), ...config.definitions.flatMap(secretFiles)]) secrets?.add(resolve(path));
  const limits = fitted(config.rules.limits, means());
  const lowered = LIMIT_NAMES.filter((name) => limits[name] < config.rules.limits[name]);
  const settings = lowered.map((name) => `${name}=${asSetting(name, limits[name])}`).join(" ");
  if (settings) log.info(`limits lowered to fit the service's memory and open files: ${settings}`);
  return { ...config, rules: { ...config.rules, limits } };
}

function secretFiles({ settings, folder }: ResourceDefinition): string[] {
  const named = Object.entries(settings as object).filter(([key, path]) => /(?<!^ca)_file$/.test(key) && path);
  return named.map(([, path]) => resolve(folder, String(path)));
}

/** Reads the config file again, and applies all of it or nothing. */
export class Reloader {
  /** Since the start. */
  readonly outcomes = { applied: 0, failed: 0, hasLastFailed: false };
  #latest: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly file: string | undefined,
    private readonly broker: Broker,
    private readonly context: BackendContext,
  ) {}

  reload(): Promise<Replies["admin.reload"]> {
    const reloaded = this.#latest.then(() => this.#apply());
    this.#latest = reloaded.then(
      () => this.#count("applied"),
      () => this.#count("failed"),
    );
    return reloaded;
  }

  #count(outcome: "applied" | "failed"): void {
    this.outcomes[outcome] += 1;
    this.outcomes.hasLastFailed = outcome === "failed";
  }

  async #apply(): Promise<Replies["admin.reload"]> {
    const { file, broker, context } = this;
    if (!file) throw new QrmiError("invalid_config", "this service has no config file. Start one with --config.");
    const { definitions, rules, problems } = loadConfig(file, context);
    const before = new Map(broker.resources.byName);
    const offered = broker.resources.offered();
    const namesOf = (some: readonly ResourceDefinition[]): string[] => some.map(({ name }) => name);
    const added = namesOf(definitions.filter(({ name }) => !offered.includes(name)));
    const changed = namesOf(
      definitions.filter((each) => offered.includes(each.name) && !isSame(each, before.get(each.name)?.definition)),
    );
    // A slip in a path must not take a working resource out of use.
    refuse(problems.filter(({ level, resource }) => level === "unusable" && changed.includes(resource ?? "")));

    const rules_changed = !isDeepStrictEqual(rules, broker.gate.rules);
    const created: Backend[] = [];
    const next: Resource[] = [];
    try {
      for (const definition of definitions) {
        // One that is leaving may be gone, and its backend closed, by the time that the others are ready.
        const old = offered.includes(definition.name) ? before.get(definition.name) : undefined;
        const backend = old && canKeep(old, definition) ? old.backend : await createBackend(definition, context);
        if (backend !== old?.backend) created.push(backend);
        next.push({ definition, backend });
      }
      broker.reconfigure(next, rules);
    } catch (error) {
      const inUse = [...broker.resources.byName.values()].map(({ backend }) => backend);
      await Promise.all(created.filter((backend) => !inUse.includes(backend)).map((backend) => backend.close()));
      throw error;
    }
    const gone = offered.filter((name) => !namesOf(definitions).includes(name));
    const leaving = gone.filter((name) => broker.resources.byName.has(name));
    const changes = { added, changed, removed: gone.filter((name) => !leaving.includes(name)), leaving, rules_changed };
    context.log.info(changes, "config reloaded");
    return { file, ...changes, warnings: problems.map(describeProblem) };
  }
}

function isSame(one: ResourceDefinition, other: ResourceDefinition | undefined): boolean {
  return isDeepStrictEqual({ ...one, origin: "" }, { ...other, origin: "" });
}

function canKeep({ definition: old, backend }: Resource, definition: ResourceDefinition): boolean {
  return old.type === definition.type && definition.unusable === null && backend.canAdopt?.(definition) === true;
}
