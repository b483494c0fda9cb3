import { z } from "zod";
import { type DeviceStatus, ONLINE } from "../../core/resource.js";
import { hasStatus, unless, VendorFault } from "../../http/fault.js";
import type { Offer } from "../backend.js";
import type { Api } from "../ibm/api.js";
import { detailsAt, statusCodeOf, unlisted } from "../ibm/offers.js";
import { jobStatus, troubleOf } from "../ibm/replies.js";
import { type JobStatus, ownFault, type Statuses, type StatusSource } from "../vendor/poller.js";
import { cleanReason, missingJob, optionalNumber, optionalText } from "../vendor/replies.js";

const JOB = z.object({
  id: z.string(),
  backend: optionalText,
  status: optionalText,
  usage: z.object({ quantum_nanoseconds: optionalNumber }).nullable().catch(null),
  reason_code: optionalText,
  reason_message: optionalText,
  reason_solution: optionalText,
});
/** Other programs' jobs are in the list too, and one that we cannot read must not hide ours. */
const JOBS = z.object({ jobs: z.array(JOB.nullable().catch(null)) });
const BACKEND = z.object({ status: z.string(), message: optionalText, locked: z.boolean().nullable().catch(null) });
const BACKENDS = z.object({ backends: z.array(z.object({ name: z.string(), status: optionalText })) });
const LANES = z.object({ hpc_workload_manager: z.object({ lanes: z.int() }) });

/** The routes of the Direct Access API. */
export class Jobs implements StatusSource {
  readonly key = "all";
  readonly backendPath: string;

  constructor(
    readonly api: Api,
    readonly backend: string,
  ) {
    this.backendPath = `/v1/backends/${encodeURIComponent(backend)}`;
  }

  /** The list serves for one job too, as older releases of the service have no route for a single one. */
  async read(ids: readonly string[], pace: () => Promise<void> = async () => {}): Promise<Statuses> {
    await pace();
    const { jobs } = await this.api.read("the list of jobs", "/v1/jobs", JOBS);
    const listed = new Map(jobs.map((job) => [job?.id, job]));
    const statuses: Statuses = new Map();
    for (const id of ids) {
      const job = listed.get(id);
      if (!job) await pace();
      statuses.set(id, job ? this.#status(job) : await this.#unlisted(id).catch(ownFault));
    }
    return statuses;
  }

  async submit(request: { readonly id: string; readonly [field: string]: unknown }): Promise<void> {
    try {
      await this.api.call("the job", "POST", "/v1/jobs", { ...request, backend: this.backend });
    } catch (error) {
      if (!(error instanceof VendorFault) || error.kind !== "refused") throw error;
      // An earlier try went through.
      if (hasStatus(error, 409) && (await this.exists(request.id))) return;
      const state = await this.state().catch(() => undefined);
      if (state?.isPassing) throw new VendorFault("busy", state.trouble as string, error);
      throw state?.trouble ? new VendorFault("refused", `${state.trouble} ${error.message}`, error) : error;
    }
  }

  async exists(id: string): Promise<boolean> {
    const status = (await this.read([id])).get(id);
    if (status instanceof VendorFault) throw status;
    return status?.state !== "missing";
  }

  async cancel(id: string): Promise<void> {
    await this.api.call("the cancel", "POST", `/v1/jobs/${id}/cancel`).catch(unless(404, 409));
  }

  /** Throws, having cancelled it, if the job has not ended. */
  async delete(id: string): Promise<void> {
    try {
      await this.api.call("the deletion of a job", "DELETE", `/v1/jobs/${id}`);
    } catch (error) {
      // A gateway can say 404 too, and a job that is left would hold one of IBM's lanes.
      if (hasStatus(error, 404) && !(await this.exists(id))) return;
      if (hasStatus(error, 400, 409)) await this.cancel(id);
      throw error;
    }
  }

  /** Why the backend takes no jobs, and whether that is known to pass. */
  async state(): Promise<{ trouble: string | null; isPassing: boolean }> {
    const { status, message, locked } = await this.api.read(
      `the request for ${this.backend}`,
      this.backendPath,
      BACKEND,
    );
    const word = status.toLowerCase() === "online" && locked ? "reserved" : status.toLowerCase();
    const trouble = troubleOf(this.backend, word, message, this.api.secrets);
    return { trouble: word === "online" ? null : trouble, isPassing: word === "paused" || word === "reserved" };
  }

  /** The lanes that IBM gives to the site's workload manager. Older releases do not say. */
  async lanes(): Promise<number | undefined> {
    const reply = await this.api.read("the request for lanes", `${this.backendPath}/lanes`, LANES).catch(unless(404));
    return reply?.hpc_workload_manager.lanes;
  }

  async offers(): Promise<Offer[]> {
    const { backends } = await this.api.read("the list of backends", "/v1/backends", BACKENDS);
    return backends.map(({ name, status }) => ({
      name,
      isOnline: statusCodeOf(status) === "online",
      queueLength: null,
      details: detailsAt(this.api, `/v1/backends/${encodeURIComponent(name)}`),
    }));
  }

  async condition(): Promise<DeviceStatus> {
    const [backend, lanes, { jobs }] = await Promise.all([
      this.api.read(`the request for ${this.backend}`, this.backendPath, BACKEND).catch(unless(404)),
      this.lanes(),
      this.api.read("the list of jobs", "/v1/jobs", JOBS),
    ]);
    if (!backend)
      throw unlisted(
        this.backend,
        (await this.offers()).map(({ name }) => name),
      );
    const running = jobs.filter((job) => job?.backend === this.backend && this.#status(job).state === "running");
    return {
      ...ONLINE,
      status: statusCodeOf(backend.status),
      status_reason: cleanReason({ reason: backend.message }, this.api.secrets).reason,
      busy: backend.locked,
      capacity: lanes === undefined ? null : { available_slots: Math.max(lanes - running.length, 0), max_slots: lanes },
    };
  }

  async #unlisted(id: string): Promise<JobStatus> {
    const job = await this.api.read("the request for a job", `/v1/jobs/${id}`, JOB).catch(unless(404, 405));
    return job ? this.#status(job) : missingJob(id);
  }

  #status({ id, status, usage, reason_code, reason_message, reason_solution }: z.output<typeof JOB>): JobStatus {
    const why = cleanReason({ code: reason_code, reason: reason_message, advice: reason_solution }, this.api.secrets);
    const nanoseconds = usage?.quantum_nanoseconds ?? null;
    return jobStatus(id, status ?? "", why, nanoseconds === null ? null : nanoseconds / 1e9);
  }
}
