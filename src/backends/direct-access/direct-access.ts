import { setTimeout as sleep } from "node:timers/promises";
import { causeOf, QrmiError } from "../../core/errors.js";
import type { DeviceStatus, ResourceDefinition } from "../../core/resource.js";
import type { Task } from "../../core/task.js";
import { isLeftBehind, PRIMITIVES } from "../../core/task.js";
import { pause } from "../../http/backoff.js";
import { redact } from "../../http/redact.js";
import { shotsIn } from "../../result/shots.js";
import { type BucketAddress, bucketAddress } from "../../s3/address.js";
import { Bucket } from "../../s3/bucket.js";
import type { S3Credentials } from "../../s3/credentials.js";
import type { Aftermath, BackendContext, Execution, Offer, Parcel, Probe } from "../backend.js";
import { Api } from "../ibm/api.js";
import { Tokens } from "../ibm/iam.js";
import { probeIbm } from "../ibm/probe.js";
import { IAM_URL, QPY_VERSION } from "../ibm/settings.js";
import { attempt, type Device, stateFrom } from "../vendor/device.js";
import type { Trace } from "../vendor/handover.js";
import { markerOf, type RemoteJob } from "../vendor/remote-job.js";
import { Secret } from "../vendor/secret.js";
import { type Traits, VendorBackend } from "../vendor/vendor-backend.js";
import { Inputs } from "./inputs.js";
import { Jobs } from "./jobs.js";
import { Lanes } from "./lanes.js";
import { probeBucket, probeLanes } from "./probes.js";
import { apiKeySetting, qpuEndpoint, type Settings, s3Setting } from "./settings.js";

/** IBM's own limit for a job in its cloud. Direct Access has no default. */
const DEFAULT_TASK_SECONDS = 3 * 3600;
/** IBM writes the log after the job has ended. An object that came after the clean-up would stay for ever. */
const LOG_LAG_MS = 10_000;
const FIRST_LOG_GAP_MS = 50;

/** IBM Direct Access: jobs by HTTP, and their input, result and log through the site's S3 bucket. */
export class DirectAccess extends VendorBackend<Settings> {
  readonly #tokens = new Tokens(this.transport);
  readonly #since = Date.now();
  readonly #lanes = new Lanes();
  /** Whether each job whose deletion began before its clean-up is gone. */
  readonly #vacated = new Map<string, Promise<boolean>>();
  readonly #jobs: Jobs;
  readonly #bucket: Bucket;
  readonly #inputs: Inputs;
  #secrets = this.#secretsOf(this.definition);

  constructor(definition: ResourceDefinition, context: BackendContext) {
    super(definition, context);
    const account: Api["account"] = () => {
      const { url, iam_url: iamUrl = IAM_URL, da_crn: crn } = this.settings;
      return { url: url.replace(/\/v1$/, ""), iamUrl, crn, apiKey: this.#secrets.apiKey.read(), whose: this.whose({}) };
    };
    const s3Secrets = (): string[] => (this.#secrets.s3.trouble() ? [] : Object.values(this.#secrets.s3.read()));
    this.#jobs = new Jobs(new Api(this.transport, this.#tokens, account, {}, s3Secrets), this.backend);
    this.#bucket = new Bucket(this.transport, () => {
      const { s3_url, s3_bucket, s3_region: region } = this.settings;
      const address = bucketAddress(s3_url, s3_bucket) as BucketAddress;
      const remoteEndpoint = qpuEndpoint(this.settings) ?? address.endpoint;
      return { ...address, remoteEndpoint, region, credentials: this.#secrets.s3.read() };
    });
    this.#inputs = new Inputs(this.#bucket);
  }

  sendAhead(parcel: Parcel, isQueued: () => boolean): void {
    this.noteUnsent(parcel.task);
    this.#inputs.sendAhead(namesOf(parcel.task).input, parcel, isQueued);
  }

  locateAhead(task: Task): string {
    return `the object ${namesOf(task).input}`;
  }

  /** The next process may be given another bucket, and would send these payloads again in any case. */
  override async close(): Promise<void> {
    const warn = (name: string, error: unknown): void =>
      this.context.log.warn(`cannot delete ${name}, which was sent ahead: ${causeOf(error)}`);
    if (!this.closing.hasBegun) void this.closing.unbroken(() => this.#inputs.withdrawAhead(warn));
    await super.close();
  }

  override adopt(definition: ResourceDefinition): void {
    super.adopt(definition);
    this.#secrets = this.#secretsOf(definition);
  }

  protected whereabouts({ url, da_crn, s3_url, s3_bucket }: Settings): readonly unknown[] {
    return [url, da_crn, s3_url, s3_bucket];
  }

  protected traits(): Traits {
    const trouble = this.#secrets.apiKey.trouble() ?? this.#secrets.s3.trouble();
    return { programs: [...PRIMITIVES, "executor"], needsTranspiling: true, qpyVersion: QPY_VERSION, trouble };
  }

  protected device(): Device {
    const jobs = this.#jobs;
    return {
      targetKey: "site",
      callerKey: "site",
      fetchTarget: () => jobs.api.target(jobs.backendPath, this.backend),
      fetchState: async () => stateFrom((await jobs.state()).trouble),
    };
  }

  protected job(execution: Execution): RemoteJob {
    const { task, signal } = execution;
    const [jobs, bucket] = [this.#jobs, this.#bucket];
    const { id, input, results, logs } = namesOf(task);
    const siteLimit = (): number => this.settings.max_task_seconds ?? DEFAULT_TASK_SECONDS;
    let limit = siteLimit();
    let isStored = Promise.resolve(task.usage !== null);
    const storage = async (method: "GET" | "PUT", name: string): Promise<object> => ({
      type: "s3_compatible",
      presigned_url: await bucket.presign(method, name),
    });
    const signPlaces = async (): Promise<object> => {
      // After the upload has left, as nothing waits for these until that has ended.
      await sleep(1);
      return {
        input: await storage("GET", input),
        results: await storage("PUT", results),
        logs: await storage("PUT", logs),
      };
    };
    let places: object | undefined;
    return {
      vendor: "IBM",
      usesSiteKey: this.isSites({}),
      canResend: true,
      findMs: 0,
      prepare: async () => {
        execution.waiting(`sending the task to ${task.resource}`);
        // Signed anew for each try, so that a wait for the backend takes nothing from the URLs' life.
        [, places] = await Promise.all([this.#inputs.send(input, execution, signal), signPlaces()]);
        await this.#lanes.take(id, this.definition.lanes);
      },
      submit: async () => {
        const log_level = task.wishes.logLevel ?? this.settings.log_level ?? "warning";
        limit = Math.min(siteLimit(), execution.secondsLeft());
        await jobs.submit({ id, program_id: task.program, timeout_secs: limit, log_level, storage: places });
        return id;
      },
      find: async () => ((await jobs.exists(id)) ? id : undefined),
      source: () => jobs,
      cancel: () => jobs.cancel(id),
      vacate: (stored) => {
        isStored = stored;
      },
      result: async () => {
        const result = await bucket.get(results, (whole, filled) => {
          this.#vacate(id, isStored);
          execution.arriving(whole, filled);
        });
        if (result) this.#vacate(id, isStored);
        return result;
      },
      log: () => this.#log(logs),
      shotsIn: (result) => shotsIn(result, task.program),
      advise: async ({ ranTooLong }) => {
        const origin =
          limit < siteLimit()
            ? task.wishes.maxSeconds === limit
              ? "from max_execution_time"
              : "what was left of the job's time"
            : this.definition.isOwn
              ? "QRMI_JOB_TIMEOUT_SECONDS"
              : "the site's max_task_seconds";
        return ranTooLong ? `The limit is ${limit} s of QPU time, ${origin}. Split the task.` : "";
      },
      whereIs: () => `${bucket.locate(results)}, in ${this.whose({})} bucket`,
    };
  }

  protected async remove(aftermath: Aftermath, trace: Trace): Promise<void> {
    const { task } = aftermath;
    const { id, input, results, logs } = namesOf(task);
    // First, since the job may hold one of IBM's lanes until it is deleted.
    const isGone = trace === "nothing" || (await this.#vacated.get(id));
    await this.#lanes.free(id, isGone ? Promise.resolve() : this.#jobs.delete(id));

    // A task that another has answered has that one's job.
    const hasJob = task.vendorId !== null && task.sameAs === null;
    const mayHaveRun = hasJob || trace === "unknown";
    const deadline = performance.now() + LOG_LAG_MS;
    for (let gap = FIRST_LOG_GAP_MS; mayHaveRun && !aftermath.hasVendorLog(); gap *= 2) {
      // Even the first look waits: the log is seldom there yet, and the next task needs the store just now.
      await pause(Math.min(gap, deadline - performance.now()), this.stop);
      await this.tidying.saveLog(aftermath, () => this.#log(logs));
      if (!hasJob || performance.now() >= deadline) break;
    }
    const mayHaveParts = await this.#inputs.settle(input);
    const objects = [input, ...(mayHaveRun ? [logs] : []), ...(mayHaveRun && !isLeftBehind(task) ? [results] : [])];
    await this.#bucket.delete(...objects);
    // An earlier process may have begun to send it ahead.
    const isInherited = task.interruptions > 0 || task.submittedAt < this.#since;
    if (trace === "unknown" || isInherited || mayHaveParts) await this.#bucket.abortUploads(input);
    this.#inputs.forget(input);
    this.#vacated.delete(id);
  }

  override status(): Promise<DeviceStatus> {
    return this.#jobs.condition();
  }

  offers(): Promise<Offer[]> {
    return this.#jobs.offers();
  }

  async probe(): Promise<Probe[]> {
    const jobs = this.#jobs;
    const probes = await probeIbm(this.#tokens, jobs.api, this.device(), this.backend, async () =>
      (await jobs.offers()).map(({ name }) => name),
    );
    if (probes.every(({ outcome }) => outcome !== "failed"))
      probes.push(await attempt("lanes", () => probeLanes(jobs, this.definition.lanes)));
    return [...probes, await attempt("bucket", () => probeBucket(this.#bucket, this.transport, this.settings))];
  }

  /** Only for a job whose result has been seen in the bucket: to delete it sooner might stop IBM from writing that. */
  #vacate(id: string, isStored: Promise<boolean>): void {
    if (this.#vacated.has(id)) return;
    const deletion = async (): Promise<boolean> => {
      if (await isStored) await this.#lanes.free(id, this.#jobs.delete(id));
      return isStored;
    };
    this.#vacated.set(
      id,
      deletion().catch(() => false),
    );
  }

  async #log(name: string): Promise<string | undefined> {
    const log = await this.#bucket.get(name).catch((error: unknown) => {
      if (error instanceof QrmiError && error.code === "result_too_large") return "IBM's log is too large to keep.";
      throw error;
    });
    return log === undefined ? undefined : redact(log.toString(), this.#jobs.api.secrets);
  }

  #secretsOf({ settings, folder }: ResourceDefinition): { apiKey: Secret<string>; s3: Secret<S3Credentials> } {
    const own = settings as Settings;
    return { apiKey: new Secret(apiKeySetting(own), folder), s3: new Secret(s3Setting(own), folder) };
  }
}

/** The job's id, and its objects as qiskit-community/qrmi names them, so that a site's bucket rules still apply. */
function namesOf(task: Task): Record<"id" | "input" | "results" | "logs", string> {
  const id = markerOf(task);
  return { id, input: `input_${id}.json`, results: `results_${id}.json`, logs: `logs_${id}.json` };
}
