import { tmpdir } from "node:os";
import { pino } from "pino";
import type { Problem } from "../config/problem.js";
import { readConfig } from "../config/resources.js";
import { decodeConfig, isUpstreams } from "../config/saved.js";
import { causeOf, QrmiError } from "../core/errors.js";
import type { ResourceDefinition } from "../core/resource.js";
import { readInput } from "../host/files.js";
import type { Environment } from "../host/settings.js";
import type { Probe } from "./backend.js";
import { BACKEND_TYPES, createBackend } from "./types.js";

export interface ConfigReport {
  readonly ok: boolean;
  readonly problems: readonly Problem[];
  readonly resources: readonly (Pick<ResourceDefinition, "name" | "type" | "lanes"> & { readonly probes: Probe[] })[];
}

/** Finds every mistake in a config file. Only with `connect` does it call anyone, and it never runs a task. */
export async function checkConfig(file: string, connect: boolean, env: Environment): Promise<ConfigReport> {
  const text = decodeConfig(readInput(file), file);
  const { definitions, problems } = readConfig(text, file, BACKEND_TYPES);
  const advise = (found: Probe): Probe =>
    isUpstreams(text) && /Set (backend|lanes)=/.test(found.detail)
      ? { ...found, detail: `${found.detail} Upstream's JSON has no such key; a qpu.conf has.` }
      : found;
  const isBroken = ({ name }: ResourceDefinition): boolean =>
    problems.some(({ level, resource }) => level === "error" && resource === name);
  const resources = await Promise.all(
    definitions
      .filter((definition) => !isBroken(definition))
      .map(async (definition) => {
        const { name, type, lanes } = definition;
        return { name, type, lanes, probes: connect ? (await probe(definition, env)).map(advise) : [] };
      }),
  );
  const hasFailed = resources.some(({ probes }) => probes.some(({ outcome }) => outcome === "failed"));
  return { ok: !hasFailed && problems.every(({ level }) => level === "warning"), problems, resources };
}

async function probe(definition: ResourceDefinition, env: Environment): Promise<Probe[]> {
  const { unusable, isLeftToUsers } = definition;
  if (unusable) return [{ what: "config", outcome: isLeftToUsers ? "skipped" : "failed", detail: unusable }];
  if (definition.type === "simulator") return [];
  const context = { log: pino({ level: "silent" }), env, stateFolder: tmpdir(), cacheFolder: tmpdir() };
  const backend = await createBackend(definition, context);
  try {
    // Where the site has no key, the admin's own stands in for a user's.
    const login = backend.admit?.(backend.describe().lacksKey ? env : {}).login ?? {};
    return (await backend.probe?.(login)) ?? [];
  } catch (error) {
    const hasNoKey = error instanceof QrmiError && error.code === "authentication_failed";
    return [{ what: "key", outcome: hasNoKey ? "skipped" : "failed", detail: causeOf(error) }];
  } finally {
    await backend.close();
  }
}
