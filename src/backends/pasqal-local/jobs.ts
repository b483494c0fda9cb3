import { z } from "zod";
import { offLoop } from "../../host/thread.js";
import { unless } from "../../http/fault.js";
import { redact } from "../../http/redact.js";
import type { Sequence } from "../pasqal/sequence.js";
import { pasqalStatus } from "../pasqal/sequence-job.js";
import { asFault, objectOf } from "../vendor/documents.js";
import { JobRoutes } from "../vendor/job-routes.js";
import type { JobStatus } from "../vendor/poller.js";
import { ID, missingJob, optionalText, readReply } from "../vendor/replies.js";
import type { Api } from "./api.js";

/** Warden's clock need not agree with ours. */
const CLOCK_SLACK_MS = 60_000;
const MAX_QUOTED_CHARACTERS = 500;
const JOB_REQUEST = "the request for a job";

const id = z.union([z.int().min(0).transform(String), ID]);
const JOB = z.object({ status: optionalText, results: optionalText });
const LISTED = z.array(z.object({ id, created_at: optionalText }));

/** One user's jobs. */
export class Jobs extends JobRoutes {
  constructor(
    private readonly api: Api,
    uid: number,
  ) {
    super(String(uid));
  }

  async submit({ json: sequence, runs: shots }: Sequence, session: string): Promise<string> {
    const options = { headers: { "x-warden-session": session }, isOneOff: true };
    const job = await objectOf({ sequence, shots });
    return (await this.api.post("the job", "/jobs", job, z.object({ id }), options)).id;
  }

  /** Those made since about `time`. The list shows neither sequence nor session, so it cannot say which is a task's. */
  async since(time: number): Promise<string[]> {
    const jobs = await this.api.read("the list of jobs", "/jobs", LISTED);
    // With SQLite, Warden leaves out that its times are UTC.
    const when = (text: string): number => Date.parse(/(Z|[+-]\d\d:?\d\d)$/.test(text) ? text : `${text}Z`);
    return jobs.filter(({ created_at }) => !(when(created_at ?? "") < time - CLOCK_SLACK_MS)).map((job) => job.id);
  }

  async status(id: string): Promise<JobStatus> {
    const job = await this.#job(id);
    return job ? pasqalStatus(id, job.status) : missingJob(id);
  }

  async result(id: string): Promise<Buffer | undefined> {
    return (await this.#job(id))?.results;
  }

  /** An older Warden has no such route. */
  async log(id: string): Promise<string | undefined> {
    const reply = z.object({ logs: z.string().nullable() });
    const found = await this.api.read("the request for the log", `/jobs/${id}/logs`, reply).catch(unless(404, 405));
    return redact(found?.logs ?? "", this.api.secrets);
  }

  /** A job's record has no reason for a failure. */
  async lastWords(id: string): Promise<string> {
    const log = await this.log(id).catch(() => undefined);
    const line = log?.trim().split("\n").at(-1)?.slice(-MAX_QUOTED_CHARACTERS);
    return line ? `Its log ends: ${line}` : "";
  }

  protected sendCancel(id: string): Promise<unknown> {
    return this.api.call("the cancel", "POST", `/jobs/${id}/cancel`);
  }

  async #job(id: string): Promise<ReturnType<typeof jobIn> | undefined> {
    const answer = await this.api.call(JOB_REQUEST, "GET", `/jobs/${id}`).catch(unless(404));
    return answer && readJob(answer.body).catch(asFault);
  }
}

/** The record of a job that is done has its whole result. */
export function jobIn(body: Buffer): { status: string | null; results: Buffer | undefined } {
  const { status, results } = readReply("Warden", { body }, JOB, JOB_REQUEST);
  return { status, results: results ? Buffer.from(results) : undefined };
}
export const readJob = offLoop("backends/pasqal-local/jobs", "jobIn", jobIn);
