/** Brings a sweep's run folder in line with its payloads and options. With nothing changed, it changes nothing. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Client } from "../../client/client.js";
import { codeOf, QrmiError } from "../../core/errors.js";
import { hasForm } from "../../core/forms/forms.js";
import type { Mode } from "../../core/lease.js";
import { requireProgram } from "../../core/program.js";
import type { Program } from "../../core/task.js";
import { plural } from "../../core/wording.js";
import { sha256 } from "../../host/digest.js";
import { replaceFile } from "../../host/replace.js";
import { fingerprintOf, resourceFor } from "../../payload/send.js";
import { refuseOptions } from "../../payload/vendor-form.js";
import type { ResourceInfo } from "../../protocol/replies.js";
import { type ArrayOptions, arraySettings, MANIFEST, readConfig, runFolder, SHARDS } from "../array/config.js";
import { renderArray } from "../array/render.js";
import { type Measure, writeShards } from "../array/shards.js";
import { reopenShards, requireIdle } from "../array/state.js";
import { claim, requireRoom } from "./claim.js";
import {
  type Entry,
  entriesOf,
  isDone,
  parseEntry,
  payloadPath,
  SCHEMA,
  SWEEP_CONFIG,
  type SweepConfig,
  storedTask,
} from "./folder.js";
import { type Item, readItems } from "./items.js";

/** More than one, so that a lane that ends early finds more to do, and an attempt that fails holds up little. */
const SHARDS_PER_LANE = 4;

export interface SweepOptions extends ArrayOptions {
  readonly qpu?: readonly string[];
  readonly qpuMode?: Mode;
  readonly shots?: number;
  readonly precision?: number;
  readonly seed?: number;
  readonly observable?: readonly unknown[];
  readonly transpile?: boolean;
  readonly rerunChanged?: boolean;
}

type Terms = Pick<SweepConfig, "shots" | "precision" | "seed" | "observables" | "transpile">;

export async function planSweep(
  input: string,
  path: string,
  options: SweepOptions,
  client: Client,
  onNotice: (text: string) => void,
): Promise<{ folder: string; config: SweepConfig }> {
  const earlier = readConfig(path, "sweep", SWEEP_CONFIG);
  requireRoom(path, input);
  const terms = termsOf(options, earlier);
  const overrides = Object.fromEntries(Object.entries(terms).filter(([, value]) => value !== null));
  // The first reading writes nothing, so that a mistake leaves no half-made folder.
  const read: Entry[] = [];
  readItems(input, overrides, (item) => read.push(entryOf(item, terms)), onNotice);
  const programs = [...new Set(read.map(({ program }) => program))];
  for (const form of programs.filter(hasForm)) refuseOptions(form, "sampler", { transpile: terms.transpile });
  const lanes = await findQpus(client, programs, options.qpu ?? earlier?.qpus.map(({ name }) => name));
  const folder = runFolder(path, { make: true });
  // A rehearsal on simulators has keys of its own, so that its results never pass for those of the real run.
  const kind = lanes.every(({ simulated }) => simulated) ? "rehearsal" : "sweep";
  const id = claim(folder);
  const entries = read.map((entry) => ({ ...entry, key: `${kind}-${id}-${entry.key}` }));
  if (!options.rerunChanged) refuseChanged(folder, entries);
  tellOfOtherQpus(folder, entries, lanes, onNotice);

  const asked_shards = options.numShards ?? earlier?.asked_shards ?? null;
  const total = lanes.reduce((sum, qpu) => sum + qpu.lanes, 0);
  const count = Math.min(asked_shards ?? total * SHARDS_PER_LANE, entries.length);
  const qpus = shareOut(lanes, count);
  const [manifest, text] = [join(folder, MANIFEST), entries.map((entry) => `${JSON.stringify(entry)}\n`).join("")];
  const isSame = existsSync(manifest) && readFileSync(manifest, "utf8") === text;
  if (!isSame || JSON.stringify(qpus) !== JSON.stringify(earlier?.qpus)) await requireIdle(folder, "sweep");

  if (entries.some((entry) => !existsSync(payloadPath(folder, entry)))) {
    const freeze = (item: Item): void => replaceFile(payloadPath(folder, entryOf(item, terms)), item.payload.bytes);
    readItems(input, overrides, freeze, () => {});
  }
  if (!isSame) replaceFile(manifest, text);
  const measure = { unit: "seconds", sizeOf: (line) => parseEntry(manifest, line).seconds } satisfies Measure;
  const { plan, shards } = await writeShards(manifest, join(folder, SHARDS), measure, () => count);

  const qpu_mode = options.qpuMode ?? earlier?.qpu_mode ?? null;
  const settings = arraySettings(options, earlier ?? { job_name: "sweep" });
  const config: SweepConfig = {
    kind: "sweep",
    plan,
    num_shards: count,
    ...settings,
    ...terms,
    qpus,
    qpu_mode,
    asked_shards,
  };
  const used = qpus.filter(({ first, last }) => first <= last);
  const groups = used.map(({ name, lanes, ...range }) => ({
    ...range,
    qpu: name,
    atOnce: config.array_concurrency ?? lanes,
  }));
  await renderArray(folder, config, groups, [["qpu-mode", qpu_mode]]);
  // A result that has been deleted is fetched again, by its key.
  const isWhole = (file: string): boolean =>
    entriesOf(join(folder, SHARDS, file)).every((entry) => isDone(folder, entry));
  reopenShards(
    folder,
    shards.flatMap(({ file }, shard) => (isWhole(file) ? [] : shard)),
  );
  return { folder, config };
}

/** An option that is left out the second time stays as it was. Otherwise every payload would change, and run again. */
function termsOf({ shots, precision, seed, observable, transpile }: SweepOptions, earlier: Terms | undefined): Terms {
  const amount = shots === undefined && precision === undefined ? earlier : { shots, precision };
  return {
    shots: amount?.shots ?? null,
    precision: amount?.precision ?? null,
    seed: seed ?? earlier?.seed ?? null,
    observables: (observable?.length === 1 ? observable[0] : observable) ?? earlier?.observables ?? null,
    transpile: transpile ?? earlier?.transpile ?? false,
  };
}

/** With only the end of its key. */
function entryOf({ name, payload, seconds }: Item, { seed, transpile }: Terms): Entry {
  const key = sha256(JSON.stringify([name, fingerprintOf(payload, { transpile })])).slice(0, 24);
  const { program, source, bytes } = payload;
  return { schema: SCHEMA, name, key, program, sha256: sha256(bytes), source, transpile, seed, seconds };
}

function refuseChanged(folder: string, entries: readonly Entry[]): void {
  const changed = entries.filter((entry) => (storedTask(folder, entry)?.key ?? entry.key) !== entry.key);
  const [first] = changed;
  if (!first) return;
  const count = plural(changed.length, "payload");
  const cause = storedTask(folder, first)?.key?.endsWith(first.key.slice(first.key.indexOf("-")))
    ? `${folder} has ${first.key.startsWith("sweep") ? "simulated" : "real QPUs'"} results for ${count}, which these QPUs would not give`
    : `${count} with a result would be paid for again, as the payload or the options have changed (the first is ${first.name})`;
  throw new QrmiError("conflict", `${cause}. Use another folder, or add --rerun-changed to replace those results.`);
}

type Lanes = Pick<ResourceInfo, "name" | "lanes" | "simulated">;

function tellOfOtherQpus(folder: string, entries: Entry[], qpus: Lanes[], onNotice: (text: string) => void): void {
  const others = entries.flatMap((entry) => {
    const task = storedTask(folder, entry);
    return task?.key === entry.key && !qpus.some(({ name }) => name === task.resource) ? task.resource : [];
  });
  if (others.length > 0)
    onNotice(
      `keeping ${plural(others.length, "result")} from ${[...new Set(others)].join(", ")}. To run all anew, name another folder.`,
    );
}

/** A pool stands for all of its QPUs that take the payloads, and a selector for the one that it chooses now. */
async function findQpus(
  client: Client,
  programs: readonly Program[],
  names: readonly (string | undefined)[] = [undefined],
): Promise<Lanes[]> {
  const [all, found] = [await client.resources(), new Map<string, Lanes>()];
  for (const name of names) {
    const pool = all.filter(
      (each) => each.pools.includes(name ?? "") && programs.every((program) => each.programs.includes(program)),
    );
    const one = (): Promise<ResourceInfo> =>
      resourceFor(client, name, programs).catch((error: unknown) => {
        if (name !== undefined || codeOf(error) !== "unknown_resource") throw error;
        const offered = all.map((each) => each.name).join(", ");
        throw new QrmiError("unknown_resource", `say which QPUs the sweep is for: add --qpu with some of ${offered}.`);
      });
    for (const each of pool.length > 0 ? pool : [await one()]) {
      for (const program of programs) requireProgram(each, each.programs, program);
      found.set(each.name, each);
    }
  }
  return [...found.values()];
}

/** Shards cost about the same, so each QPU gets a share of them by its lanes. With few shards, a share may be empty. */
function shareOut(qpus: readonly Lanes[], shards: number): SweepConfig["qpus"] {
  const total = qpus.reduce((sum, { lanes }) => sum + lanes, 0);
  let before = 0;
  return qpus.map(({ name, lanes }) => {
    const first = Math.round((shards * before) / total);
    before += lanes;
    return { name, lanes, first, last: Math.round((shards * before) / total) - 1 };
  });
}
