import { z } from "zod";
import { unless } from "../../http/fault.js";
import { redact } from "../../http/redact.js";
import type { Sequence } from "../pasqal/sequence.js";
import { pasqalStatus } from "../pasqal/sequence-job.js";
import { asFault, objectOf } from "../vendor/documents.js";
import { JobRoutes } from "../vendor/job-routes.js";
import { isOver, type JobStatus } from "../vendor/poller.js";
import { cleanReason, ID, missingJob, optionalText } from "../vendor/replies.js";
import { type AccountApi, wrapped } from "./api.js";
import { REQUEST, readCounter } from "./counter.js";

const texts = z.array(z.string()).nullable().catch(null);
const CREATED = wrapped(z.object({ id: ID }));
const BATCH = z.object({ status: optionalText, job_ids: z.array(ID).catch([]), tags: texts });
const LISTED = wrapped(z.array(z.object({ id: ID, tags: texts }).nullable().catch(null)));
const JOB = z.object({
  status: optionalText,
  errors: texts,
  start_timestamp: optionalText,
  end_timestamp: optionalText,
});

/** One account's batches. Each of ours has one job, and the batch's id is the task's at Pasqal. */
export class Batches extends JobRoutes {
  constructor(
    readonly api: AccountApi,
    key: string,
  ) {
    super(key);
  }

  /** CUDA-Q's route takes no tag. */
  async submit({ json, runs, isCudaq }: Sequence, device: string, project_id: string, tag: string): Promise<string> {
    const batch = { sequence_builder: json, jobs: [{ runs }], device_type: device, project_id, tags: [tag] };
    const cudaq = { machine: device, shots: runs, project_id, sequence: json };
    const [path, body] = [isCudaq ? "/v1/cudaq/job" : "/v1/batches", await objectOf(isCudaq ? cudaq : batch)];
    return (await this.api.post("the job", path, body, CREATED, { isOneOff: true })).id;
  }

  /** Only a batch that shows the tag counts. Were the filter ignored, another's result would be taken for this task's. */
  async tagged(tag: string, project_id: string): Promise<string | undefined> {
    const query = new URLSearchParams({ tag, project_id, limit: "10" });
    const listed = await this.api.read("the list of batches", `/v1/batches?${query}`, LISTED).catch(unless(404, 405));
    for (const batch of listed ?? []) {
      if (batch && (batch.tags ?? (await this.#batch(batch.id))?.tags)?.includes(tag)) return batch.id;
    }
    return undefined;
  }

  /** A batch runs while its job still waits, so the job's state counts, unless the batch has ended without it. */
  async status(id: string, pace?: () => Promise<void>): Promise<JobStatus> {
    const { batch, job } = await this.#both(id, pace);
    if (!batch) return missingJob(id);
    const [ofBatch, ofJob] = [pasqalStatus(id, batch.status), job && pasqalStatus(id, job.status)];
    const isCutOff = ofJob?.state !== "completed" && isOver(ofBatch) && ofBatch.state !== "completed";
    const status = !ofJob || (isCutOff && (ofBatch.ranTooLong || !isOver(ofJob))) ? ofBatch : ofJob;
    const reason = job?.errors?.join(" ") || (status.ranTooLong ? "Its batch has timed out." : null);
    const seconds = (Date.parse(job?.end_timestamp ?? "") - Date.parse(job?.start_timestamp ?? "")) / 1000;
    return { ...status, why: cleanReason({ reason }, this.api.secrets), seconds: seconds >= 0 ? seconds : null };
  }

  /** As upstream gives it: the counts alone. */
  async result(id: string, isCudaq: boolean): Promise<Buffer | undefined> {
    const path = isCudaq ? `/v1/cudaq/job/${id}` : `/v1/batches/${id}/full_results`;
    const answer = await this.api.call(REQUEST, "GET", path).catch(unless(404));
    return answer && readCounter(answer.body, isCudaq).catch(asFault);
  }

  /** Pasqal keeps no log, so this is what its records say. */
  async log(id: string): Promise<string | undefined> {
    const { batch, job } = await this.#both(id);
    if (!batch) return undefined;
    const lines = [
      `Batch ${id}: ${batch.status}`,
      job && `Job ${batch.job_ids[0]}: ${job.status}`,
      job?.start_timestamp && `Started: ${job.start_timestamp}`,
      job?.end_timestamp && `Ended: ${job.end_timestamp}`,
      ...(job?.errors ?? []).map((error) => `Error: ${error}`),
    ];
    return redact(`${lines.filter(Boolean).join("\n")}\n`, this.api.secrets);
  }

  protected sendCancel(id: string): Promise<unknown> {
    return this.api.call("the cancel", "PATCH", `/v2/batches/${id}/cancel`);
  }

  #batch(id: string): Promise<z.output<typeof BATCH> | undefined> {
    return this.api.read("the request for a batch", `/v2/batches/${id}`, wrapped(BATCH)).catch(unless(404));
  }

  async #both(
    id: string,
    pace?: () => Promise<void>,
  ): Promise<{ batch: z.output<typeof BATCH> | undefined; job?: z.output<typeof JOB> | undefined }> {
    const batch = await this.#batch(id);
    const [first] = batch?.job_ids ?? [];
    if (!first) return { batch };
    await pace?.();
    const job = await this.api.read("the request for a job", `/v2/jobs/${first}`, wrapped(JOB)).catch(unless(404));
    return { batch, job };
  }
}
