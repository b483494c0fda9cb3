import type { DeviceStatus, ResourceDefinition } from "../../core/resource.js";
import type { Task } from "../../core/task.js";
import { isLeftBehind, PRIMITIVES } from "../../core/task.js";
import type { Login, Session } from "../../core/tenancy.js";
import { sha256 } from "../../host/digest.js";
import type { Environment } from "../../host/settings.js";
import { hasStatus, VendorFault } from "../../http/fault.js";
import { Throttle } from "../../http/throttle.js";
import { shotsIn } from "../../result/shots.js";
import type { Admission, Aftermath, Execution, Offer, Probe, Tenant } from "../backend.js";
import { Api } from "../ibm/api.js";
import { Tokens } from "../ibm/iam.js";
import { probeIbm } from "../ibm/probe.js";
import { QPY_VERSION } from "../ibm/settings.js";
import { type Device, stateFrom } from "../vendor/device.js";
import type { Trace } from "../vendor/handover.js";
import type { JobStatus } from "../vendor/poller.js";
import { markerOf, type RemoteJob } from "../vendor/remote-job.js";
import { isGiven, Secret } from "../vendor/secret.js";
import { type Traits, VendorBackend } from "../vendor/vendor-backend.js";
import { COMMON_TAG, Jobs } from "./jobs.js";
import { placeOf, readVariables, termsOf, variableNames } from "./login.js";
import { jobRequest, requireOneObject } from "./request.js";
import { askedTerms, endSession, isClosed, isSpent, Sessions, tellOfOtherMode } from "./sessions.js";
import { apiKeySetting, type Settings } from "./settings.js";

/** The shape of IBM's replies depends on it. */
const HEADERS = { "ibm-api-version": "2026-04-15" };
/** IBM's own limit on a job's QPU time. */
const MAX_COST_SECONDS = 10_800;

/** Qiskit Runtime in IBM's cloud, on the site's account or on each user's own. */
export class QiskitRuntime extends VendorBackend<Settings> {
  readonly #tokens = new Tokens(this.transport);
  readonly #sessions = new Sessions(this.closing);
  /** By account, since IBM's limit is for each user. */
  readonly #submits = new Map<string, Throttle>();
  readonly #variables = variableNames(this.definition.name);
  #siteKey = new Secret(apiKeySetting(this.settings), this.definition.folder);

  override adopt(definition: ResourceDefinition): void {
    super.adopt(definition);
    this.#siteKey = new Secret(apiKeySetting(this.settings), definition.folder);
  }

  admit(variables: Environment): Admission {
    return readVariables(variables, this.definition.name, this.settings);
  }

  protected whereabouts(settings: Settings): readonly unknown[] {
    return [settings.url, settings.region, settings.crn, isGiven(apiKeySetting(settings))];
  }

  protected traits(): Traits {
    const lacksKey = !isGiven(apiKeySetting(this.settings));
    const trouble = lacksKey ? null : this.#siteKey.trouble();
    const programs = [...PRIMITIVES, "executor", "noise-learner"] as const;
    return {
      programs,
      needsTranspiling: true,
      qpyVersion: QPY_VERSION,
      trouble,
      lacksKey,
      userVariables: this.#variables,
      hasSessions: this.settings.session !== "none" && !this.settings.session_id,
    };
  }

  protected device(login: Login): Device {
    const jobs = this.#jobs(login);
    const { url, crn } = placeOf(login, this.settings, this.definition.name);
    return {
      targetKey: `${url} ${crn}`,
      callerKey: jobs.key,
      fetchTarget: () => jobs.api.target(jobs.qpu.path, this.backend),
      fetchState: async () => stateFrom((await jobs.qpu.state()).trouble),
    };
  }

  protected job(execution: Execution): RemoteJob {
    const { task, tenant, signal } = execution;
    const login = tenant?.login() ?? {};
    const [jobs, terms, tag] = [
      this.#jobs(login),
      termsOf({ login, terms: askedTerms(task) }, this.settings),
      tagOf(task),
    ];
    const limit = (): number | undefined => {
      const left = execution.secondsLeft();
      const isLimited = terms.taskSeconds !== undefined || left < MAX_COST_SECONDS;
      return isLimited ? Math.min(terms.taskSeconds ?? left, left, MAX_COST_SECONDS) : undefined;
    };
    let cost = limit();
    let isChecked = false;
    // Whoever opened it closes it. It is on the account of the config's key.
    const given = login.apikey ? undefined : this.settings.session_id;
    let session: string | null = null;
    let closed: string | undefined;
    return {
      vendor: "IBM",
      usesSiteKey: this.isSites(login),
      canResend: true,
      findMs: this.settings.lost_reply_seconds * 1000,
      prepare: async () => {
        if (!isChecked) await requireOneObject((await execution.streamPayload()).stream);
        isChecked = true;
        const onWait = (): void => execution.waiting(`waiting for ${task.resource}: the rate of submits is limited`);
        await this.#throttle(jobs.key).pass([this.stop, signal], onWait);
        execution.waiting(`sending the task to ${task.resource}`);
        // The lease's session belongs to the backend that has replaced this one.
        session =
          given ??
          (this.isRetired ? null : await this.#sessions.ensure(jobs.api, this.backend, terms, execution, closed));
        if (!given) tellOfOtherMode(execution, session);
      },
      submit: async () => {
        const log_level = task.wishes.logLevel ?? this.settings.log_level;
        const tags = [COMMON_TAG, tag, ...(task.wishes.tags ?? [])];
        cost = limit();
        const fields = { program_id: task.program, backend: this.backend, tags, cost, log_level };
        try {
          return await jobs.submit(
            jobRequest({ ...fields, session_id: session ?? undefined }, execution.streamPayload),
          );
        } catch (error) {
          if (hasStatus(error, 429)) this.#throttle(jobs.key).holdBack(error.retryAfterMs ?? 0);
          // A second session that closes at once means that something else is wrong.
          if (!session || given || closed || !hasStatus(error, 400, 404, 409, 422)) throw error;
          const isGone = await isSpent(jobs.api, session, this.backend).catch(() => error.vendor?.code === "1217");
          if (!isGone) throw error;
          closed = session;
          throw new VendorFault("busy", "IBM has closed the session.");
        }
      },
      find: async () => (await jobs.tagged(tag))[0]?.id,
      source: (mayHaveTwin) => (mayHaveTwin ? jobs.guardedSource(tag) : jobs.source()),
      cancel: (id) => jobs.cancel(id),
      result: (id) => jobs.result(id, execution.arriving),
      log: (id) => jobs.log(id),
      shotsIn: (result) => shotsIn(result, task.program),
      advise: (status) => advise(status, cost, jobs, session ?? tenant?.session()?.id ?? null),
      whereIs: (id) => (id ? `job ${id} at IBM` : `the job at IBM with the tag ${tag}`),
    };
  }

  protected async remove(aftermath: Aftermath, trace: Trace): Promise<void> {
    const { task, tenant } = aftermath;
    if (trace === "nothing") return;
    await this.#whilePossible(tenant, `delete task ${task.id}`, async (jobs) => {
      const { vendorId: id } = task;
      const found = trace === "unknown" ? await jobs.tagged(tagOf(task)) : [];
      // Whatever may still run is stopped first, as the steps after that can fail for long.
      const spent: string[] = [];
      for (const each of new Set([...(id ? [id] : []), ...found.map((copy) => copy.id)])) {
        const { state } = each === id && task.state === "completed" ? task : await jobs.stop(each);
        const isTwin = each !== id && task.state === "completed";
        if (isTwin && state === "completed")
          this.context.log.warn({ task: task.id, vendor_id: each }, "IBM ran a second copy");
        if (!isLeftBehind(task) || state === "failed" || state === "cancelled") spent.push(each);
      }
      if (id) await this.tidying.saveLog(aftermath, () => jobs.log(id));
      for (const each of spent) if (each !== id || !this.settings.keep_jobs) await jobs.delete(each);
    });
  }

  async closeSession(tenant: Tenant, { id }: Session, cutShort: boolean): Promise<void> {
    if (id === null) return;
    await this.#whilePossible(tenant, `close session ${id}`, ({ api }) =>
      endSession(api, id, cutShort ? "cancel" : "close"),
    );
  }

  override status(login: Login): Promise<DeviceStatus> {
    const jobs = this.#jobs(login);
    return jobs.qpu.condition(() => jobs.sessionsInUse());
  }

  offers(login: Login): Promise<Offer[]> {
    return this.#jobs(login).qpu.offers();
  }

  async probe(login: Login): Promise<Probe[]> {
    const jobs = this.#jobs(login);
    return probeIbm(this.#tokens, jobs.api, this.device(login), this.backend, async () =>
      (await jobs.qpu.offers()).map(({ name }) => name),
    );
  }

  #whilePossible(tenant: Tenant | null, action: string, work: (jobs: Jobs) => Promise<void>): Promise<void> {
    return this.tidying.attempt(`${action} at IBM`, tenant, (login) => this.#jobs(login), work);
  }

  #jobs(login: Login): Jobs {
    const place = (): ReturnType<typeof placeOf> => placeOf(login, this.settings, this.definition.name);
    const account: Api["account"] = () =>
      login.apikey
        ? { ...place(), apiKey: login.apikey, whose: "your" }
        : { ...place(), apiKey: this.#siteKey.read(), whose: this.whose(login) };
    const key = sha256(JSON.stringify([place(), login.apikey]));
    return new Jobs(new Api(this.transport, this.#tokens, account, HEADERS), this.backend, key);
  }

  #throttle(account: string): Throttle {
    for (const [key, throttle] of this.#submits) if (key !== account && throttle.isIdle) this.#submits.delete(key);
    const limit = () => ({ calls: this.settings.max_submits_per_minute ?? Number.POSITIVE_INFINITY, perMs: 60_000 });
    const throttle = this.#submits.get(account) ?? new Throttle(limit);
    this.#submits.set(account, throttle);
    return throttle;
  }
}

function tagOf(task: Task): string {
  return `qrmi-${markerOf(task)}`;
}

async function advise(
  status: JobStatus,
  cost: number | undefined,
  jobs: Jobs,
  session: string | null,
): Promise<string> {
  if (status.ranTooLong) {
    const limit = cost
      ? `${cost} s of QPU time, from max_execution_time, max_task_seconds or the time left to the Slurm job`
      : `IBM's own, at most ${MAX_COST_SECONDS} s of QPU time`;
    return `The limit is ${limit}. Split the task.`;
  }
  const isSilent = status.state === "failed" && !status.why?.reason;
  const said = isSilent ? await jobs.lastWords(status.id).catch(() => null) : null;
  const isGone = session !== null && (await isClosed(jobs.api, session).catch(() => false));
  const closed = isGone && "Its session has been closed. If you send the task again, a new one is opened.";
  return [said && `IBM says: ${said}`, closed].filter(Boolean).join(" ");
}
