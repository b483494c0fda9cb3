import { setTimeout as sleep } from "node:timers/promises";
import type { Broker } from "../broker/broker.js";
import { narrowed } from "../broker/leases.js";
import type { Caller } from "../broker/ledger.js";
import type { Resource } from "../broker/resources.js";
import { causeOf, QrmiError } from "../core/errors.js";
import type { Lease, LeasedJob } from "../core/lease.js";
import type { Login } from "../core/tenancy.js";
import type { Environment } from "../host/settings.js";
import { jobEnvironment, upstreamVariables } from "../protocol/job-environment.js";
import type { Replies } from "../protocol/replies.js";
import type { Arguments } from "../protocol/requests.js";
import type { Keys } from "../store/keys.js";
import type { Job } from "./cluster.js";
import { covers, formatLicenses } from "./licenses.js";
import { type JobRequest, parseRequest } from "./request.js";
import type { SlurmSite } from "./site.js";

/** A job holds its CPUs meanwhile. A vendor that is slower gets the benefit of the doubt. */
const VERIFY_MS = 3000;

/** Gives each of Slurm's jobs one lease, for as long as Slurm says that it runs. */
export class JobLeases {
  readonly #broker: Broker;
  /** A job's nodes all ask at once, and share one look-up. */
  readonly #lookUps = new Map<string, Promise<Job | undefined>>();

  constructor(
    private readonly site: SlurmSite,
    private readonly keys: Keys,
  ) {
    this.#broker = site.broker;
  }

  /** It never waits for a QPU. A lease that cannot be granted yet is waited for by the job's tasks. */
  async acquire(caller: Caller, args: Arguments<"job.acquire">): Promise<Replies["job.acquire"]> {
    const { leases } = this.#broker;
    const request = parseRequest(args.request);
    const job = await this.#running(caller, args.job);
    const token = this.#tokenOf(caller, job);
    if (!leases.exists(token)) {
      const leased = await this.#admit(caller, job, request);
      const wants = request.resources.flatMap((name) => this.#backendOf(name)?.describe().userVariables ?? []);
      if (wants.length > 0 && !args.variables) return { wants };
      await Promise.all(request.resources.map((name) => this.#verifyKey(name, args.variables ?? {})));
      // What it waits for may be the lease of a job whose node was lost.
      if (leases.request(caller, token, request, leased).state === "waiting") this.#reconcileSoon();
    }

    // After a revoke the job's steps still start, and only what they ask of a QPU is refused.
    const lease = leases.find(caller, token);
    const resources = args.step ? [...new Set(args.step.split(","))] : request.resources;
    if (request.mode !== lease.mode || !resources.every((name) => lease.resources.includes(name))) {
      const has = `${lease.resources.join(", ")} (${lease.mode})`;
      throw new QrmiError("invalid_job", `job ${job.id} has ${has}, and a step can neither add to that nor change it.`);
    }
    const identity = { QRMI_JOB_ID: job.id, QRMI_JOB_UID: String(job.uid) };
    const QRMI_LEASE = String(resources) === String(lease.resources) ? token : narrowed(token, resources);
    const seconds = job.endsAt === null ? null : Math.round((job.endsAt - job.startedAt) / 1000);
    const listed = jobEnvironment(this.site.definitions(resources));
    return { environment: { QRMI_LEASE, ...identity, ...listed, ...upstreamVariables(resources, seconds) } };
  }

  /** For a program that was given no token, as in salloc's shell. */
  async tokenFor(caller: Caller, job: string, request: string): Promise<string> {
    const known = this.#broker.leases.ofJobs(job).find(({ owner }) => owner === caller.owner);
    if (known) return this.#tokenOf(caller, known.job);
    const reply = await this.acquire(caller, { job, request, variables: {} });
    return reply.environment?.QRMI_LEASE as string;
  }

  /** Ends the leases of jobs that Slurm no longer runs: of all jobs, or of one. */
  async reconcile(id?: string): Promise<void> {
    const { leases } = this.#broker;
    // Listed first, so that no lease is judged by an answer that is older than it is.
    const asked = leases.ofJobs(id);
    if (asked.length === 0) return;
    const jobs = await this.site.cluster.jobs([...new Set(asked.map(({ job }) => job.id))]);
    const [ended, unlicensed]: [Lease[], Lease[]] = [[], []];
    for (const lease of asked) {
      const job = jobs.get(lease.job.id);
      if (!job?.isAlive || job.run !== lease.job.run) ended.push(lease);
      else if (!covers(job.licenses, new Map(Object.entries(lease.job.licenses)))) unlicensed.push(lease);
      else leases.extend(lease, job.endsAt);
    }
    for (const { label } of unlicensed) this.site.log.warn(`${label} has given up its licences, and so its lease`);
    if (ended.length > 0) leases.end(ended, "job-ended");
    if (unlicensed.length > 0) leases.end(unlicensed, "revoked");
  }

  #reconcileSoon(): void {
    this.reconcile().catch((error: unknown) => this.site.log.warn(causeOf(error)));
  }

  #tokenOf({ owner }: Caller, { id, run }: Pick<Job, "id" | "run">): string {
    return this.keys.derive("job", owner, id, run).slice(0, 48);
  }

  #backendOf(name: string): Resource["backend"] | undefined {
    return this.#broker.resources.byName.get(name)?.backend;
  }

  async #lookUp(id: string): Promise<Job | undefined> {
    const { cluster } = this.site;
    return (await cluster.runningJob(id)) ?? (await cluster.jobs([id])).get(id);
  }

  async #running({ user }: Caller, id: string): Promise<Job> {
    const lookUp = this.#lookUps.get(id) ?? this.#lookUp(id);
    this.#lookUps.set(id, lookUp);
    let job = await lookUp.finally(() => this.#lookUps.get(id) === lookUp && this.#lookUps.delete(id));
    // An answer that was already on its way may be from before the job began.
    if (!job?.isAlive) job = (await this.site.cluster.jobs([id])).get(id);
    if (!job) {
      const advice = "If it is running, the service follows another cluster, or PrivateData hides jobs from it.";
      throw new QrmiError("invalid_job", `Slurm shows the service no job ${id}. ${advice}`);
    }
    if (job.uid !== user.uid) throw new QrmiError("permission_denied", `job ${id} is not ${user.name}'s.`);
    if (!job.isAlive) throw new QrmiError("invalid_job", `job ${id} is ${job.state}, and only a running job has QPUs.`);
    return job;
  }

  async #admit(caller: Caller, job: Job, { resources, mode }: JobRequest): Promise<LeasedJob> {
    const { gate, leases } = this.#broker;
    const gone = resources.find((name) => !this.#broker.resources.byName.has(name));
    if (gone) throw new QrmiError("unknown_resource", `${gone} is no longer one of this site's QPUs.`);
    leases.leasable(caller, resources);
    for (const name of resources.filter((each) => !gate.mayUse(caller.user, each, null))) {
      gate.requireAccess(caller.user, name, (await this.site.checksAccounts.get()) ? job.account : null);
    }
    const needed = await this.site.licensesToHold(resources, mode);
    if (!covers(job.licenses, needed)) {
      throw new QrmiError(
        "invalid_job",
        `job ${job.id} needs the licences ${formatLicenses(needed)} for its QPUs, and has ${formatLicenses(job.licenses) || "none"}. ` +
          "Submit it again. If that fails too, your admin has yet to install QRMI's job_submit.lua.",
      );
    }
    const { id, arrayTask, run, account, startedAt, endsAt } = job;
    return { id, arrayTask, run, account, startedAt, endsAt, licenses: Object.fromEntries(needed) };
  }

  /** A job whose key is refused fails now, rather than after its classical part. */
  async #verifyKey(name: string, variables: Environment): Promise<void> {
    const backend = this.#backendOf(name);
    if (!backend?.verify) return;
    let login: Login;
    try {
      login = backend.admit?.(variables).login ?? {};
    } catch {
      // The job's script may yet set the variables.
      return;
    }
    const verified = this.#broker.resources.using(backend, async () => backend.verify?.(login));
    await Promise.race([verified, sleep(VERIFY_MS, null, { ref: false })]).catch((error: unknown) => {
      if (!(error instanceof QrmiError) || error.code !== "authentication_failed") return;
      throw new QrmiError(error.code, `${name}: ${error.message}`, { vendor: error.vendor });
    });
  }
}
