import { z } from "zod";
import type { Arriving } from "../../core/task.js";
import { hasStatus, unless, VendorFault } from "../../http/fault.js";
import { redact } from "../../http/redact.js";
import type { Api } from "../ibm/api.js";
import { jobStatus } from "../ibm/replies.js";
import type { Body } from "../vendor/api.js";
import { isOver, type JobStatus, ownFault, type Statuses, type StatusSource } from "../vendor/poller.js";
import { cleanReason, ID, missingJob, optionalNumber, optionalText } from "../vendor/replies.js";
import { Qpu } from "./qpu.js";

/** On every job of ours, so that one list shows them all and few others. */
export const COMMON_TAG = "qrmi";
const PAGE = 200;
const QUEUE_FRESH_MS = 30_000;
/** A job that is queued for less is not worth a request about the queue. */
const QUEUE_NOTICE_MS = 1000;

const JOB = z.object({
  id: ID,
  status: optionalText,
  state: z
    .object({
      status: optionalText,
      reason: optionalText,
      reason_code: optionalText,
      reasonCode: optionalText,
      reason_solution: optionalText,
    })
    .nullable()
    .catch(null),
  tags: z.array(z.string()).nullable().catch(null),
  usage: z
    .object({ qpu_charge_time_seconds: optionalNumber, seconds: optionalNumber, status: optionalText })
    .nullable()
    .catch(null),
  position_in_queue: optionalNumber,
  session_id: optionalText,
});
const JOBS = z.object({ jobs: z.array(JOB.nullable().catch(null)) });

/** Of two copies of a task, the one that has got further is kept: it has cost more. */
const PROGRESS: Record<JobStatus["state"], number> = {
  missing: 0,
  cancelled: 1,
  unknown: 2,
  queued: 3,
  failed: 4,
  running: 5,
  completed: 6,
};

type Pace = () => Promise<void>;

/** The routes for one backend's jobs, on one account. */
export class Jobs {
  readonly qpu: Qpu;

  constructor(
    readonly api: Api,
    readonly backend: string,
    /** The same for the same account. */
    readonly key: string,
  ) {
    this.qpu = new Qpu(api, backend);
  }

  async submit(request: Body): Promise<string> {
    return (await this.api.post("the job", "/jobs", request, z.object({ id: ID }))).id;
  }

  async status(id: string): Promise<JobStatus> {
    const job = await this.api.read("the request for a job", `/jobs/${id}?exclude_params=true`, JOB).catch(unless(404));
    return job ? this.#status(job) : missingJob(id);
  }

  /** The copies of a task, the one that has got furthest first. */
  async tagged(tag: string): Promise<JobStatus[]> {
    const jobs = await this.#list({ tags: tag });
    // Were the filter ignored, another task's result would be taken for this one's.
    const ours = jobs.filter(({ tags }) => tags?.includes(tag) ?? jobs.length === 1);
    return ours.map((job) => this.#status(job)).sort((one, other) => PROGRESS[other.state] - PROGRESS[one.state]);
  }

  /** For all of the account's jobs that were sent once. Several cost one list, and one request as each ends. */
  source(): StatusSource {
    const withPlaces = this.#placer();
    const read: StatusSource["read"] = async (ids, pace) => {
      if (ids.length > 1) await pace();
      const pending = ids.length > 1 ? await this.#list({ pending: "true", tags: COMMON_TAG }, pace) : [];
      const statuses: Statuses = new Map(pending.map((job) => [job.id, this.#status(job)]));
      for (const id of ids.filter((each) => !statuses.has(each))) {
        await pace();
        statuses.set(id, await this.status(id).catch(ownFault));
      }
      return withPlaces(statuses, pace);
    };
    return { key: this.key, read };
  }

  /** For one job whose task may have been sent twice. It keeps one copy, and cancels any other as soon as it shows. */
  guardedSource(tag: string): StatusSource {
    const withPlaces = this.#placer();
    const read: StatusSource["read"] = async ([id = ""], pace) => {
      await pace();
      const copies = await this.tagged(tag);
      if (!copies.some((copy) => copy.id === id)) await pace();
      const own = copies.find((copy) => copy.id === id) ?? (await this.status(id));
      const kept = copies[0] && PROGRESS[copies[0].state] > PROGRESS[own.state] ? copies[0] : own;
      for (const other of new Set([own, ...copies])) {
        if (other.id !== kept.id && !isOver(other)) await this.cancel(other.id);
      }
      return withPlaces(new Map([[id, kept]]), pace);
    };
    return { key: `${this.key} ${tag}`, read };
  }

  async cancel(id: string): Promise<void> {
    await this.api.call("the cancel", "POST", `/jobs/${id}/cancel`).catch(unless(404, 409));
  }

  /** Cancels a job unless it has ended, and gives its state after that. */
  async stop(id: string): Promise<JobStatus> {
    const status = await this.status(id);
    if (isOver(status) || status.state === "missing") return status;
    await this.cancel(id);
    return this.status(id);
  }

  /** Throws, having cancelled it, if the job has not ended. */
  async delete(id: string): Promise<void> {
    try {
      await this.api.call("the deletion of a job", "DELETE", `/jobs/${id}`).catch(unless(404));
    } catch (error) {
      if (hasStatus(error, 400, 409)) await this.cancel(id);
      throw error;
    }
  }

  /** IBM's content type for it cannot be relied on. */
  async result(id: string, arriving?: Arriving): Promise<Buffer | undefined> {
    const [what, path] = ["the request for the result", `/jobs/${id}/results`];
    const answer = await this.api.call(what, "GET", path, undefined, { arriving }).catch(unless(404));
    return answer?.body.length ? answer.body : undefined;
  }

  /** Where a failed job's record has no reason, IBM gives one in place of the result. */
  async lastWords(id: string): Promise<string | null> {
    const reason = (await this.result(id))?.toString("utf8", 0, 65_536).trim() ?? null;
    return cleanReason({ reason }, this.api.secrets).reason;
  }

  async log(id: string): Promise<string | undefined> {
    const answer = await this.api.call("the request for the log", "GET", `/jobs/${id}/logs`).catch(unless(400, 404));
    return answer && redact(answer.body.toString(), this.api.secrets);
  }

  /** The sessions in which a job is running. A key that may not list jobs is told of none. */
  async sessionsInUse(): Promise<string[]> {
    const pending = await this.#list({ pending: "true" }).catch(unless(403));
    const running = pending?.filter((job) => /^running$/i.test(job.state?.status ?? job.status ?? ""));
    return [...new Set(running?.flatMap((job) => ID.safeParse(job.session_id).data ?? []))];
  }

  async #list(filter: Record<string, string>, pace?: Pace): Promise<z.output<typeof JOB>[]> {
    const all: z.output<typeof JOB>[] = [];
    for (let offset = 0; offset < 5 * PAGE; offset += PAGE) {
      if (offset > 0) await pace?.();
      const query = new URLSearchParams({
        ...filter,
        backend: this.backend,
        limit: `${PAGE}`,
        offset: `${offset}`,
        exclude_params: "true",
      });
      const { jobs } = await this.api.read("the list of jobs", `/jobs?${query}`, JOBS);
      all.push(...jobs.filter((job) => job !== null));
      if (jobs.length < PAGE) break;
    }
    return all;
  }

  /** Where IBM gives no place for a queued job, the length of the backend's queue is the next best thing. */
  #placer(): (statuses: Statuses, pace: Pace) => Promise<Statuses> {
    let due: number | undefined;
    let place: string | null = null;
    return async (statuses, pace) => {
      const queued = [...statuses].flatMap(([id, status]) =>
        status instanceof VendorFault || status.state !== "queued" || status.place ? [] : [[id, status] as const],
      );
      due = queued.length > 0 ? (due ?? performance.now() + QUEUE_NOTICE_MS) : place ? due : undefined;
      if (queued.length > 0 && performance.now() >= (due ?? 0)) {
        due = performance.now() + QUEUE_FRESH_MS;
        await pace();
        const state = await this.qpu.state().catch(() => undefined);
        place = state?.trouble?.replace(/\.$/, "") ?? (state?.pending ? `its length is ${state.pending}` : null);
      }
      for (const [id, status] of queued) statuses.set(id, { ...status, place });
      return statuses;
    };
  }

  #status({ id, status, state, usage, position_in_queue: position }: z.output<typeof JOB>): JobStatus {
    const said = {
      code: state?.reason_code ?? state?.reasonCode ?? null,
      reason: state?.reason ?? null,
      advice: state?.reason_solution ?? null,
    };
    const seconds = usage?.status === "pending" ? null : (usage?.qpu_charge_time_seconds ?? usage?.seconds ?? null);
    const [outer, inner] = [status, state?.status].map((word) =>
      jobStatus(id, word ?? "", cleanReason(said, this.api.secrets), seconds),
    ) as [JobStatus, JobStatus];
    const best = outer.state !== "unknown" || (inner.state === "unknown" && status) ? outer : inner;
    return { ...best, place: position ? `place ${position}` : null };
  }
}
