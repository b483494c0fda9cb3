/** IQM's payload: a job in IQM's JSON, and how to queue it. */
import { invalid } from "../errors.js";
import { isObject, type JsonObject, parseJson } from "../json.js";
import { joinMembers, type Members, membersOf, valueIn } from "../json-members.js";
import { type Counts, countsIn, documentIn, envelopeOf, type Form, requireCount } from "./form.js";

const KEYS = ["iqmjson", "job_type", "use_timeslot", "tag"];
/** It goes into a path, where another word could name another route. */
const JOB_TYPES = ["circuit", "run", "sweep"];
const MAX_TAG_CHARACTERS = 50;
const TASK_SECONDS = 1;
const SHOT_SECONDS = 0.0004;

export interface IqmPayload {
  readonly job: { readonly bytes: Buffer; readonly members: Members };
  readonly type: string;
  readonly useTimeslot: boolean | null;
  readonly tag: string | null;
}

export function readIqm(payload: Buffer): IqmPayload {
  const envelope = envelopeOf(payload, KEYS, '{"iqmjson": …, "job_type": "circuit"}');
  const job = documentIn(envelope, "iqmjson", "a job in IQM's form");
  const [type, useTimeslot, tag] = KEYS.slice(1).map((key) => (envelope.has(key) ? valueIn(envelope.get(key)) : null));
  if (typeof type !== "string" || !JOB_TYPES.includes(type))
    throw invalid('"job_type" must be "circuit", "run" or "sweep".');
  if (useTimeslot !== null && typeof useTimeslot !== "boolean") throw invalid('"use_timeslot" must be true or false.');
  if (tag !== null && (typeof tag !== "string" || [...tag].length > MAX_TAG_CHARACTERS))
    throw invalid(`"tag" must be text of at most ${MAX_TAG_CHARACTERS} characters.`);
  return { job, type, useTimeslot, tag: tag || null };
}

export const iqm: Form = {
  title: "an IQM job",
  bitOrder: "The leftmost bit is the first key's first qubit, as IQM gives it.",
  claims: (json) => "iqmjson" in json || "circuits" in json,
  fromFile: (file, shots) => {
    const isBare = !membersOf(file)?.has("iqmjson");
    const payload = isBare ? joinMembers(Object.entries({ iqmjson: file, job_type: "circuit" })) : file;
    const { job, type } = readIqm(payload);
    const content = parseJson(job.bytes.toString(), '"iqmjson"') as JsonObject;
    if (type === "circuit") checkCircuits({ ...content, ...(shots && { shots }) });
    if (shots === undefined) return payload;
    if (type !== "circuit") throw invalid(`a job of the type "${type}" goes as it is, so --shots cannot change it.`);
    const changed = joinMembers(new Map<string, unknown>(job.members).set("shots", shots));
    return joinMembers(new Map(membersOf(payload)).set("iqmjson", changed));
  },
  secondsOf: (payload) => {
    const { circuits, shots } = valueIn(readIqm(payload).job.bytes) as JsonObject;
    return TASK_SECONDS + SHOT_SECONDS * (Array.isArray(circuits) ? circuits.length : 1) * (Number(shots) || 1);
  },
  counts: ({ measurements, measurement_counts: counted }) => {
    if (Array.isArray(counted)) return counted.map((each) => register(each?.measurement_keys, countsIn(each?.counts)));
    return Array.isArray(measurements) ? measurements.map(tally) : undefined;
  },
};

function checkCircuits({ circuits, shots }: JsonObject): void {
  if (!Array.isArray(circuits) || circuits.length === 0)
    throw invalid('an IQM job needs a list of "circuits", with at least one.');
  const bad = circuits.findIndex((circuit) => !isObject(circuit) || !Array.isArray(circuit.instructions));
  if (bad >= 0) throw invalid(`circuit ${bad} must be in IQM's form, with a list of "instructions".`);
  if (shots != null) requireCount(shots, "shots");
}

/** All of a circuit's keys are one register. Qiskit's adapter gives each bit a key, and apart they would lose their correlation. */
function register(keys: unknown, counts: Counts): Map<string, Counts> {
  if (!Array.isArray(keys)) throw new Error("it has no measurement_keys");
  return new Map([[keys.join(","), counts]]);
}

/** For a server that has given only the shots. */
function tally(circuit: Record<string, number[][]>): Map<string, Counts> {
  const [columns, counts] = [Object.values(circuit), {} as Record<string, number>];
  columns[0]?.forEach((_, shot) => {
    const bits = columns.flatMap((column) => column[shot]).join("");
    counts[bits] = (counts[bits] ?? 0) + 1;
  });
  return register(Object.keys(circuit), countsIn(counts));
}
