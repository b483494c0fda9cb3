import { z } from "zod";
import { trimmed } from "../../core/json-members.js";
import { explain, hasStatus, unless, VendorFault } from "../../http/fault.js";
import { redact } from "../../http/redact.js";
import { objectOf } from "../vendor/documents.js";
import { JobRoutes } from "../vendor/job-routes.js";
import type { JobStatus } from "../vendor/poller.js";
import { cleanReason, ID, missingJob, optionalNumber, optionalText, stateOf } from "../vendor/replies.js";
import { type Api, segment } from "./api.js";
import { type Order, shotsIn } from "./documents.js";

const STATES = new Map<string, JobStatus["state"]>([
  ["waiting", "queued"],
  ["processing", "running"],
  ["completed", "completed"],
  ["failed", "failed"],
  ["cancelled", "cancelled"],
]);

const notes = z.array(z.object({ source: optionalText, message: optionalText, error_code: optionalText })).catch([]);
const JOB = z.object({
  status: optionalText,
  queue_position: optionalNumber,
  runtime_ms: optionalNumber,
  timeline: z.array(z.object({ source: optionalText, status: optionalText, timestamp: optionalText })).catch([]),
  messages: notes,
  errors: notes,
  compilation: z.object({ calibration_set_id: ID }).nullable().catch(null),
});

/** One token's jobs. */
export class Jobs extends JobRoutes {
  constructor(
    readonly api: Api,
    key: string,
  ) {
    super(key);
  }

  async submit(alias: string, { job, type, useTimeslot }: Order, tag: string): Promise<string> {
    const query = new URLSearchParams({ ...(useTimeslot !== null && { use_timeslot: String(useTimeslot) }), tag });
    const path = `/jobs/${segment(alias)}/${type}?${query}`;
    try {
      return (await this.api.post("the job", path, job, z.object({ id: ID }), { isOneOff: true })).id;
    } catch (error) {
      // That is not about the token, but about such things as a timeslot that has not been booked.
      if (!hasStatus(error, 403) || !error.vendor?.code) throw error;
      throw new VendorFault("refused", explain("IQM refused the job", error.vendor, error.status), error);
    }
  }

  async status(id: string): Promise<JobStatus> {
    const job = await this.#job(id);
    if (!job) return missingJob(id);
    const { status, errors, queue_position: position, runtime_ms: ms } = job;
    const reason = errors.flatMap(({ message }) => message ?? []).join(" ");
    return {
      ...stateOf(id, status, STATES),
      why: cleanReason({ code: errors[0]?.error_code ?? null, reason }, this.api.secrets),
      seconds: ms === null ? null : ms / 1000,
      place: position ? `place ${position}` : null,
    };
  }

  /** The shots can be tens of megabytes, so they are passed on unread. A circuit job is not done without them. */
  async result(id: string, isCircuit: boolean): Promise<{ result: Buffer; shots: number | null } | undefined> {
    const measurements = await this.#artifact(id, "measurements");
    if (!measurements && isCircuit) return undefined;
    const counted = await this.#artifact(id, "measurement_counts");
    const shots = counted
      ? shotsIn(counted, "measurement_counts")
      : measurements && shotsIn(measurements, "measurements");
    return {
      shots: (await shots?.catch(() => null)) ?? null,
      result: await objectOf({ measurements, measurement_counts: counted }),
    };
  }

  /** The set that the job was compiled with, if IQM says. */
  async calibrationSet(id: string): Promise<string | undefined> {
    return (await this.#job(id))?.compilation?.calibration_set_id;
  }

  async log(id: string): Promise<string | undefined> {
    const job = await this.#job(id);
    if (!job) return undefined;
    const part = (title: string, lines: string[]): string =>
      lines.length > 0 ? `${title}:\n${lines.map((line) => `  ${line}\n`).join("")}` : "";
    const note = ({ source, error_code: code, message }: (typeof job.errors)[number]): string =>
      `[${source}] ${code ? `${code}: ` : ""}${message}`;
    const events = job.timeline.map(({ timestamp, source, status }) => `${timestamp} [${source}] ${status}`);
    const text =
      part("Timeline", events) + part("Messages", job.messages.map(note)) + part("Errors", job.errors.map(note));
    return redact(text, this.api.secrets);
  }

  protected sendCancel(id: string): Promise<unknown> {
    return this.api.call("the cancel", "POST", `/jobs/${id}/cancel`);
  }

  /** Not IQM's long poll, which would keep all other jobs, and a cancel, waiting. */
  #job(id: string): Promise<z.output<typeof JOB> | undefined> {
    return this.api.read("the request for a job", `/jobs/${id}`, JOB).catch(unless(404));
  }

  async #artifact(id: string, name: string): Promise<Buffer | null> {
    const what = `the request for the ${name}`;
    const answer = await this.api.call(what, "GET", `/jobs/${id}/artifacts/${name}`).catch(unless(404));
    if (!answer) return null;
    const body = trimmed(answer.body);
    if (/^(\[\]|\{\})$/.test(String.fromCharCode(body[0] ?? 0, body.at(-1) ?? 0))) return body;
    throw new VendorFault("broken", `IQM's answer to ${what} is not JSON.`);
  }
}
